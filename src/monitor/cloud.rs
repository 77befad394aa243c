//! A fair sample of one modulation's tones, before and after compensation.

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::view::CloudView;
use super::{decibels, rounded};
use crate::dsp::{C32, Modulation};
use crate::receive::Frame;

const POINTS: usize = 3000;

pub(super) struct Cloud {
    pub modulation: Modulation,
    /// How many tones the points stand for.
    pub tones: f64,
    points: Vec<[C32; 2]>,
    /// The fraction of a point that the last frame was due and did not get.
    owed: f64,
    random: SmallRng,
}

impl Cloud {
    pub fn new(modulation: Modulation) -> Self {
        Self {
            modulation,
            tones: 0.0,
            points: Vec::with_capacity(POINTS),
            owed: 0.0,
            random: SmallRng::seed_from_u64(0),
        }
    }

    /// Gives a frame that stands for `weight` frames their share of the points, or `least_share` if
    /// that is more.
    pub fn add(&mut self, frame: &Frame, weight: f64, least_share: f64) {
        let (rows, cells) = (
            frame.own_rows(),
            frame.data_columns(frame.payload_rows().start).len(),
        );
        let count = rows.len() * cells;
        self.tones += weight * count as f64;
        let share = (weight * count as f64 / self.tones.max(1.0))
            .max(least_share)
            .min(1.0);
        self.owed += share * POINTS as f64;
        let taken = (self.owed as usize)
            .max(POINTS - self.points.len())
            .min(count);
        self.owed = self.owed.fract();
        for nth in 0..taken {
            let index = self
                .random
                .random_range(nth * count / taken..(nth + 1) * count / taken);
            let row = rows.start + index / cells;
            let column = frame.data_columns(row)[index % cells];
            let pair =
                [frame.equalized(), frame.estimate()].map(|tones| tones.tones()[row][column]);
            if !pair.iter().all(|tone| tone.is_finite()) {
                continue;
            }
            match self.points.len() {
                POINTS => self.points[self.random.random_range(0..POINTS)] = pair,
                _ => self.points.push(pair),
            }
        }
    }

    pub fn view(&self) -> CloudView {
        let tones = |side: usize| self.points.iter().map(move |pair| pair[side]);
        let flat = |side| {
            tones(side)
                .flat_map(|tone| [tone.re, tone.im])
                .map(rounded)
                .collect()
        };
        let error = |tone: C32| f64::from((tone - self.modulation.decide(tone)).norm_sqr());
        let evm = |side| decibels(tones(side).map(error).sum::<f64>() / self.points.len() as f64);
        CloudView {
            modulation: self.modulation.name(),
            before: flat(0),
            after: flat(1),
            evm_before_db: evm(0),
            evm_after_db: evm(1),
        }
    }
}
