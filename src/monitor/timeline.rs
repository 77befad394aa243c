//! Counts over time, in a bounded number of equal buckets.

use std::collections::VecDeque;

use super::decibels;
use super::view::{TallyView, TimelineView};
use crate::receive::Frame;

const BUCKETS: u64 = 120;

/// What happened in some stretch of the capture.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub samples: u64,
    pub energy: f64,
    pub peak: f32,
    /// I and Q values on a rail.
    pub saturated: u64,
    pub good: u64,
    pub saved: u64,
    pub bad: u64,
    pub snr_db_sum: f64,
}

impl Tally {
    pub fn of(frame: &Frame) -> Self {
        let snr_db = frame.snr_db();
        Self {
            good: frame.ok().into(),
            saved: frame.saved().into(),
            bad: (!frame.ok()).into(),
            snr_db_sum: if snr_db.is_finite() {
                snr_db.into()
            } else {
                0.0
            },
            ..Self::default()
        }
    }

    fn add(&mut self, other: &Self) {
        self.samples += other.samples;
        self.energy += other.energy;
        self.peak = self.peak.max(other.peak);
        self.saturated += other.saturated;
        self.good += other.good;
        self.saved += other.saved;
        self.bad += other.bad;
        self.snr_db_sum += other.snr_db_sum;
    }

    pub fn view(&self) -> TallyView {
        TallyView {
            good: self.good,
            saved: self.saved,
            bad: self.bad,
            snr_db: (self.snr_db_sum / (self.good + self.bad) as f64) as f32,
            saturated_share: self.saturated as f32 / (2 * self.samples) as f32,
            mean_db: decibels(self.energy / self.samples as f64),
            peak_db: decibels(f64::from(self.peak).powi(2)),
        }
    }
}

pub(super) struct Timeline {
    /// Whether old buckets are dropped. Otherwise they are merged in pairs.
    slides: bool,
    /// In samples.
    width: u64,
    /// The number of buckets dropped.
    first: u64,
    buckets: VecDeque<Tally>,
    pub total: Tally,
}

impl Timeline {
    pub fn new(width: u64, slides: bool) -> Self {
        Self {
            slides,
            width: width.max(1),
            first: 0,
            buckets: VecDeque::with_capacity(BUCKETS as usize),
            total: Tally::default(),
        }
    }

    pub fn add(&mut self, sample: u64, tally: &Tally) {
        self.total.add(tally);
        while !self.slides && sample / self.width >= BUCKETS {
            self.widen();
        }
        let first = (sample / self.width)
            .saturating_sub(BUCKETS - 1)
            .max(self.first);
        self.buckets
            .drain(..(first - self.first).min(self.buckets.len() as u64) as usize);
        self.first = first;
        if let Some(index) = (sample / self.width)
            .checked_sub(first)
            .map(|index| index as usize)
        {
            self.buckets
                .resize(self.buckets.len().max(index + 1), Tally::default());
            self.buckets[index].add(tally);
        }
    }

    fn widen(&mut self) {
        for index in 0..self.buckets.len() {
            let bucket = std::mem::take(&mut self.buckets[index]);
            self.buckets[index / 2].add(&bucket);
        }
        self.buckets.truncate(self.buckets.len().div_ceil(2));
        self.width *= 2;
    }

    pub fn view(&self) -> TimelineView {
        TimelineView {
            start: self.first * self.width,
            width: self.width,
            tallies: self.buckets.iter().map(Tally::view).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_run_fits_and_a_report_forgets_nothing() {
        let frame = Tally {
            good: 1,
            ..Tally::default()
        };
        let (mut whole, mut recent) = (Timeline::new(256, false), Timeline::new(256, true));
        for sample in (0..10_000).map(|n: u64| n.pow(4)).chain([0, u64::MAX]) {
            for timeline in [&mut whole, &mut recent] {
                timeline.add(sample, &frame);
                assert!(timeline.buckets.len() as u64 <= BUCKETS);
            }
        }
        let shown = |timeline: &Timeline| timeline.buckets.iter().map(|b| b.good).sum::<u64>();
        assert_eq!((shown(&whole), shown(&recent)), (10_002, 1));
        assert_eq!(recent.total.good, 10_002);
    }
}
