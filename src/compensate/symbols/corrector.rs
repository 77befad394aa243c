//! Takes a block of equalized symbols that have no check through the engine.

use super::gain::Moments;
use crate::Result;
use crate::compensate::engine::Engine;
use crate::compensate::ledger::{Book, Ledger};
use crate::compensate::referee::{self, clear_limit, is_sharp};
use crate::compensate::{CompensationOptions, Effort, Method};
use crate::dsp::{C32, Grid};
use crate::receive::{
    BLURRED, Damage, Estimate, Excerpt, Feedback, Given, NoiseModel, Observation, Outcome,
    Refitter, SoftSymbols,
};
use crate::waveform::Dimensions;

/// The most refits of the channel before the engine runs. They end when one leaves more than this
/// share of the variance.
const REFITS: usize = 12;
const PROGRESS: f32 = 0.97;

/// Estimates of the tones that were sent, in the order of [`Symbols::tones`](super::Symbols::tones).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Corrected {
    /// Equalized and unbiased: never sliced or pulled towards the constellation.
    pub tones: Vec<C32>,
    /// The complex variance of each one's error.
    pub variances: Vec<f32>,
    /// The gain that each was received with, as it was refitted.
    pub channel: Vec<C32>,
    /// What was undone in the last block that needed it, and the most passes that any took.
    pub outcome: Outcome,
    /// Whether some tones were returned as they came because they do not lie on the constellation,
    /// or are too distorted to show it.
    pub off_constellation: bool,
    /// From a [`Demodulator`](super::Demodulator): each symbol's row of the grid.
    pub rows: Vec<usize>,
    /// From the same: the sample at which each symbol's FFT window starts.
    pub starts: Vec<u64>,
}

impl Corrected {
    /// Adds the symbols that follow.
    pub fn append(&mut self, later: Self) {
        fn join<T>(earlier: &mut Vec<T>, mut later: Vec<T>) {
            match earlier.is_empty() {
                true => *earlier = later,
                false => earlier.append(&mut later),
            }
        }
        join(&mut self.tones, later.tones);
        join(&mut self.variances, later.variances);
        join(&mut self.channel, later.channel);
        join(&mut self.rows, later.rows);
        join(&mut self.starts, later.starts);
        let passes = self.outcome.passes.max(later.outcome.passes);
        if later.outcome.method.or(later.outcome.adc).is_some() {
            self.outcome = later.outcome;
        }
        self.outcome.passes = passes;
        self.off_constellation |= later.off_constellation;
    }
}

pub(super) struct Corrector {
    engine: Engine,
    book: Book,
    method: Method,
    decisions: SoftSymbols,
    refitter: Refitter,
    draft: Observation,
    ones: Grid,
}

impl Corrector {
    pub fn new(dimensions: &Dimensions, options: &CompensationOptions) -> Result<Self> {
        Ok(Self {
            engine: Engine::new(dimensions, options)?,
            book: Book::new(dimensions, true),
            method: options.method,
            decisions: SoftSymbols::new(dimensions),
            refitter: Refitter::new(dimensions),
            draft: Observation::new(dimensions),
            ones: dimensions.grid(),
        })
    }

    /// Corrects a block whose tones were multiplied by `scale`. Returns its rows from `first` on.
    pub fn run(
        &mut self,
        (seen, excerpt, damage): (&mut Observation, &Excerpt, &mut Damage),
        scale: f32,
        first: usize,
    ) -> Corrected {
        let (moments, mut variance) = (Moments::of(seen), measure(seen));
        let is_foreign = moments.is_foreign() && !is_sharp(&seen.map, variance);
        let book = &mut self.book;
        (book.is_improved, book.outcome) = (false, Outcome::default());
        if is_foreign {
            seen.equalized
                .rows
                .iter_mut()
                .for_each(|row| row.distortion = 0.0);
        } else {
            variance = self.settle(seen, &moments, variance);
            let mut ledger = Ledger {
                book: &mut self.book,
                payload: None,
            };
            (self.engine).run((seen, excerpt, damage), None, &mut ledger, Effort::Full);
            ledger.close(seen);
        }
        let (book, limit) = (&mut self.book, clear_limit(&seen.map));
        let mut is_lost = false;
        if !is_foreign && variance > limit {
            let distortion = seen.equalized.pool(&seen.map);
            is_lost = self.method != Method::None
                && distortion > seen.equalized.typical_noise(seen.layout());
        }
        if book.is_improved && book.outcome.adc.is_none() {
            match book.best.variance > limit {
                true => _ = book.best.tones.pool(&seen.map),
                false => doubt_blurred_rows(&mut book.best.tones, seen, self.method),
            }
        }
        is_lost &= !book.is_improved;
        Corrected {
            off_constellation: is_foreign || is_lost,
            ..self.result(seen, scale, first)
        }
    }

    /// Fits what is free of the channel, as far as that surely helps. Returns the variance that is left.
    fn settle(&mut self, seen: &mut Observation, moments: &Moments, mut plain: f32) -> f32 {
        if seen.channel.given == Given::All {
            return plain;
        }
        let mut applied = C32::ONE;
        if let Some(gain) = moments.proven().filter(|_| !is_sharp(&seen.map, plain)) {
            (applied, plain) = (gain, amplify(seen, gain));
        }
        // Too few tones to prove a gain may still suggest one from which the decisions lock.
        let suggested = moments.of_data().map(|(gain, _)| gain / applied);
        for start in [C32::ONE]
            .into_iter()
            .chain(suggested.filter(|_| applied == C32::ONE))
        {
            let draft = &mut self.draft;
            draft.copy_from(seen);
            let mut variance = if start == C32::ONE {
                plain
            } else {
                amplify(draft, start)
            };
            for _ in 0..REFITS {
                (self.decisions).decide_all(&draft.map, &draft.equalized, Feedback::NONE);
                let (tones, decided) = ((&draft.received, &draft.equalized), &self.decisions);
                (self.refitter).refit(&mut draft.channel, tones, &decided.means, &decided.rows);
                draft.equalize();
                if std::mem::replace(&mut variance, measure(draft)) * PROGRESS < variance {
                    break;
                }
            }
            let rank = referee::rank(draft, (&draft.equalized, variance), Outcome::default());
            if referee::prefers(seen, (&draft.equalized, rank), plain) {
                std::mem::swap(seen, draft);
                return variance;
            }
            if is_sharp(&seen.map, plain) {
                break;
            }
        }
        plain
    }

    fn result(&mut self, seen: &Observation, scale: f32, first: usize) -> Corrected {
        let Book { best, outcome, .. } = &self.book;
        let mut corrected = Corrected::default();
        corrected.outcome.passes = outcome.passes;
        let (mut estimate, mut channel) = (&seen.equalized, &seen.channel);
        if self.book.is_improved {
            (estimate, channel, corrected.outcome) = (&best.tones, &best.channel, *outcome);
        }
        self.ones.set_rows(seen.map.rows());
        self.ones.flat_mut().fill(C32::from(scale.recip()));
        channel.predict(&self.ones, &mut self.draft.received);
        for row in first..seen.map.rows() {
            let noise = &estimate.noise.row(row)[..seen.layout().fft_size()];
            let variances = noise
                .iter()
                .map(|&noise| estimate.rows[row].variance(noise));
            corrected.variances.extend(variances);
            corrected.tones.extend(&estimate.tones[row]);
            corrected.channel.extend(&self.draft.received[row]);
        }
        corrected
    }
}

/// A method can mend most symbols and fail on some. Such a one shows hardly more than it takes to
/// blur its decisions, so its variance lies between that and what was `seen`. The papers' methods
/// treat each symbol alone, and where they fail it is no better than it was.
fn doubt_blurred_rows(best: &mut Estimate, seen: &Observation, method: Method) {
    let (plain, noise) = (&seen.equalized, best.unscaled_noise(seen.layout()));
    let (limit, power) = if method.is_published() {
        (0.75, 1.0)
    } else {
        (1.0, 0.2)
    };
    let blurred = limit * BLURRED * seen.map.modulation().unit().powi(2);
    for row in 0..seen.map.rows() {
        let [left, before] = [best.rows[row], plain.rows[row]].map(|it| it.variance(noise));
        if left > blurred.max(before) {
            best.tones[row].copy_from_slice(&plain.tones[row]);
            best.rows[row] = plain.rows[row];
        } else if left > blurred {
            best.rows[row].distortion += left * ((before / left).powf(power) - 1.0);
        }
    }
}

fn measure(seen: &mut Observation) -> f32 {
    (seen.equalized).measure(&seen.map, Feedback::NONE, NoiseModel::BeforeChannel)
}

/// Puts a `gain` into the channel, and returns the variance that the tones then show.
fn amplify(seen: &mut Observation, gain: C32) -> f32 {
    seen.channel.gains.iter_mut().for_each(|own| *own *= gain);
    seen.equalize();
    measure(seen)
}
