//! Captures whose values are good, but are paired up wrongly.

use super::identify::{Identity, at_first_sight};
use super::{Excerpt, Setup};
use crate::dsp::C32;

/// One antenna gives about 0.07, and two that hear the same about 0.4.
const ALTERNATING: f32 = 0.2;

/// How far the even samples differ from the odd ones, in power or in their turn to the next, from 0 to 1.
/// The sums are short, since two antennas' oscillators may differ.
fn alternation(samples: &[C32]) -> f32 {
    let (mut difference, mut total) = (0.0, 0.0);
    for block in samples.chunks(256) {
        let (mut power, mut turn) = (0.0, C32::ZERO);
        for [even, odd, next] in block.array_windows().step_by(2) {
            power += even.norm_sqr() - odd.norm_sqr();
            turn += odd * even.conj() - next * odd.conj();
            total += even.norm_sqr() + odd.norm_sqr();
        }
        difference += power.abs().max(turn.norm());
    }
    difference / total
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Misreading {
    /// The stream has lost one value, so each Q is paired with the next I.
    Slipped,
    TwoAntennas,
}

impl Misreading {
    /// One that gives more good frames than what was `found`, and what it gives.
    pub(super) fn find(
        excerpt: &Excerpt,
        found: Option<&Identity>,
        rate: Option<f64>,
        asked: &Setup,
    ) -> Option<(Self, Identity)> {
        // A slip exchanges I and Q, and a capture that is well oversampled may decode like that.
        let is_sound = found.is_some_and(|it| {
            it.has_good() && !(it.setup.front_end.swap_iq && it.good_frames < it.frames)
        });
        // Two antennas that hear much the same decode as one at twice the rate.
        let is_doubled = is_sound && alternation(excerpt.samples()) > ALTERNATING;
        if is_sound && !is_doubled {
            return None;
        }
        let least = found.map_or(0, |it| it.good_frames) + usize::from(!is_doubled);
        let trial = |misreading: Self| {
            let pairs = excerpt.samples().array_windows();
            let samples = match misreading {
                Self::Slipped => pairs
                    .map(|[early, late]| C32::new(early.im, late.re))
                    .collect(),
                Self::TwoAntennas => pairs.step_by(2).map(|[first, _]| *first).collect(),
            };
            let mut others = vec![asked.clone()];
            others.extend(found.map(|it| it.setup.mirrored()));
            let better = at_first_sight(&Excerpt::of(samples), rate, others)?;
            (better.good_frames >= least).then_some((misreading, better))
        };
        [Self::Slipped, Self::TwoAntennas]
            .into_iter()
            .skip(usize::from(is_doubled))
            .find_map(trial)
    }

    pub fn cause(self) -> &'static str {
        match self {
            Self::Slipped => {
                "the stream has slipped by one value, so that each Q is paired with the next I"
            }
            Self::TwoAntennas => "the samples of two antennas take turns",
        }
    }

    /// The flag that cures it, where I or Q takes so many bytes.
    pub fn cure(self, value_bytes: usize) -> String {
        match self {
            Self::Slipped => format!("--skip-bytes {value_bytes}"),
            Self::TwoAntennas => "--antennas 2".into(),
        }
    }
}
