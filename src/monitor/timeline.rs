//! Counts over time, in a bounded number of equal buckets.

use std::collections::VecDeque;
use std::ops::Range;

use super::view::{FrameMark, TallyView, TimelineView};
use super::waterfall::{self, Column};
use super::{decibels, rounded};
use crate::receive::Frame;

pub(super) const BUCKETS: u64 = 240;

/// What happened in some stretch of the capture.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub samples: u64,
    pub energy: f64,
    pub peak: f32,
    /// I and Q values on a rail.
    pub saturated: u64,
    pub heard: Heard,
}

/// Packets, and the frames that hold them. A stretch has its share of a frame that crosses its edge.
#[derive(Clone, Copy, Default)]
pub(super) struct Heard {
    /// With the saved ones.
    good: f64,
    saved: f64,
    bad: f64,
    frames: f64,
    snr_db_sum: f64,
}

impl Heard {
    pub fn of(frame: &Frame) -> Self {
        let mut heard = Self::default();
        for packet in frame.views() {
            heard.good += f64::from(packet.ok);
            heard.saved += f64::from(packet.saved);
            heard.bad += f64::from(!packet.ok);
        }
        if frame.snr_db().is_finite() {
            (heard.frames, heard.snr_db_sum) = (1.0, frame.snr_db().into());
        }
        heard
    }

    fn add(&mut self, other: &Self, share: f64) {
        self.good += share * other.good;
        self.saved += share * other.saved;
        self.bad += share * other.bad;
        self.frames += share * other.frames;
        self.snr_db_sum += share * other.snr_db_sum;
    }

    /// That of the worst packet.
    fn verdict(&self) -> &'static str {
        match (self.bad > 0.0, self.saved > 0.0) {
            (true, _) => "bad",
            (false, true) => "saved",
            (false, false) => "good",
        }
    }
}

impl Tally {
    fn add(&mut self, other: &Self) {
        self.samples += other.samples;
        self.energy += other.energy;
        self.peak = self.peak.max(other.peak);
        self.saturated += other.saturated;
        self.heard.add(&other.heard, 1.0);
    }

    pub fn view(&self) -> TallyView {
        let (heard, count) = (&self.heard, |packets: f64| (packets * 1e3).round() / 1e3);
        TallyView {
            good: count(heard.good),
            saved: count(heard.saved),
            bad: count(heard.bad),
            snr_db: rounded((heard.snr_db_sum / heard.frames) as f32),
            saturated_share: self.saturated as f32 / (2 * self.samples) as f32,
            mean_db: decibels(self.energy / self.samples as f64),
            peak_db: decibels(f64::from(self.peak).powi(2)),
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Bucket {
    tally: Tally,
    column: Column,
}

pub(super) struct Timeline {
    /// Whether old buckets are dropped. Otherwise they are merged in pairs.
    slides: bool,
    /// In samples.
    width: u64,
    /// The first sample that came. Buckets count from it, so that a skipped opening is not drawn.
    pub origin: u64,
    /// The number of buckets dropped.
    first: u64,
    buckets: VecDeque<Bucket>,
    /// The latest frames, oldest first: as many as there can be buckets, and one more.
    marks: VecDeque<FrameMark>,
    pub total: Tally,
}

impl Timeline {
    pub fn new(width: u64, slides: bool) -> Self {
        Self {
            slides,
            width: width.max(1),
            origin: 0,
            first: 0,
            buckets: VecDeque::with_capacity(BUCKETS as usize),
            marks: VecDeque::with_capacity(BUCKETS as usize + 1),
            total: Tally::default(),
        }
    }

    /// Counts a block of samples, and returns its column of the waterfall.
    pub fn add(&mut self, sample: u64, tally: &Tally) -> Option<&mut Column> {
        self.total.add(tally);
        let bucket = self.bucket(sample.saturating_sub(self.origin))?;
        bucket.tally.add(tally);
        Some(&mut bucket.column)
    }

    /// Spreads a frame evenly from the end of the one before it, if that is within a bucket, to its
    /// own end. Counted at its start alone, periodic frames would beat against the buckets.
    pub fn add_frame(&mut self, span: Range<u64>, offset_hz: Option<f64>, heard: &Heard) {
        let span = span.start.saturating_sub(self.origin)..span.end.saturating_sub(self.origin);
        self.total.heard.add(heard, 1.0);
        let end = span.end.max(span.start.saturating_add(1));
        self.bucket(end - 1);
        let width = self.width;
        let previous = self.marks.back().map(|mark| mark.end);
        let near = span.start.saturating_sub(width)..span.start;
        let start = (previous.filter(|end| near.contains(end))).unwrap_or(span.start);
        for from in (start / width..=(end - 1) / width).map(|index| index * width) {
            let overlap = end.min(from.saturating_add(width)) - start.max(from);
            if let Some(bucket) = self.bucket(from) {
                let share = overlap as f64 / (end - start).max(1) as f64;
                bucket.tally.heard.add(heard, share);
            }
        }
        if self.marks.len() as u64 > BUCKETS {
            self.marks.pop_front();
        }
        self.marks.push_back(FrameMark {
            start: span.start,
            end,
            verdict: heard.verdict(),
            offset_hz,
        });
    }

    /// Makes room for `sample`. `None` if its bucket has been dropped.
    fn bucket(&mut self, sample: u64) -> Option<&mut Bucket> {
        while !self.slides && sample / self.width >= BUCKETS {
            self.widen();
        }
        let first = (sample / self.width)
            .saturating_sub(BUCKETS - 1)
            .max(self.first);
        self.buckets
            .drain(..(first - self.first).min(self.buckets.len() as u64) as usize);
        self.first = first;
        let index = (sample / self.width).checked_sub(first)? as usize;
        self.buckets
            .resize_with(self.buckets.len().max(index + 1), Bucket::default);
        Some(&mut self.buckets[index])
    }

    fn widen(&mut self) {
        for index in 0..self.buckets.len() {
            let bucket = std::mem::take(&mut self.buckets[index]);
            self.buckets[index / 2].tally.add(&bucket.tally);
            self.buckets[index / 2].column.merge(&bucket.column);
        }
        self.buckets.truncate(self.buckets.len().div_ceil(2));
        self.width *= 2;
    }

    pub fn view(&self) -> TimelineView {
        let (start, buckets) = (self.first * self.width, || self.buckets.iter());
        let marks = self.marks.iter().filter(|mark| mark.end > start);
        let in_capture = |mark: &FrameMark| FrameMark {
            start: mark.start.saturating_add(self.origin),
            end: mark.end.saturating_add(self.origin),
            ..*mark
        };
        TimelineView {
            start: start.saturating_add(self.origin),
            width: self.width,
            tallies: buckets().map(|bucket| bucket.tally.view()).collect(),
            waterfall: waterfall::view(buckets().map(|bucket| &bucket.column)),
            marks: (marks.clone().count() as u64 <= BUCKETS)
                .then(|| marks.map(in_capture).collect()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn good() -> Heard {
        Heard {
            good: 1.0,
            ..Heard::default()
        }
    }

    fn counts(timeline: &Timeline) -> impl Iterator<Item = f64> {
        (timeline.buckets.iter()).map(|bucket| bucket.tally.heard.good)
    }

    #[test]
    fn any_run_fits_and_a_report_forgets_nothing() {
        let (mut whole, mut recent) = (Timeline::new(256, false), Timeline::new(256, true));
        for sample in (0..10_000).map(|n: u64| n.pow(4)).chain([0, u64::MAX - 1]) {
            for timeline in [&mut whole, &mut recent] {
                timeline.add_frame(sample..sample + 1, None, &good());
                assert!(timeline.buckets.len() as u64 <= BUCKETS);
            }
        }
        let shown = |timeline: &Timeline| counts(timeline).sum::<f64>().round();
        assert_eq!((shown(&whole), shown(&recent)), (10_002.0, 1.0));
        assert_eq!(recent.total.heard.good, 10_002.0);
    }

    #[test]
    fn periodic_frames_give_level_bars() {
        let mut timeline = Timeline::new(1000, true);
        for start in (0..100_000).step_by(700) {
            timeline.add_frame(start..start + 300, None, &good());
        }
        let mut inner = counts(&timeline).skip(1).take(98);
        assert!(inner.all(|count| (count - 1000.0 / 700.0).abs() < 1e-9));
    }
}
