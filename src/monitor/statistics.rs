//! Gathers what the page shows, in bounded memory and at little cost to the receiver.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use super::cloud::Cloud;
use super::decibels;
use super::timeline::{Tally, Timeline};
use super::view::{Detail, Row, Subject, View};
use crate::dsp::simd::vectorized;
use crate::dsp::{C32, RailMeter, Spectrum, sum_and_energy};
use crate::lock::lock;
use crate::receive::Frame;

const BINS: usize = 512;
/// Levels are measured over blocks of this many samples.
const BLOCK: usize = 2 * BINS;
/// The spectrum takes every block up to this many, and from then on one in [`THINNING`].
const FULL_BLOCKS: u64 = 256;
/// A prime, so as not to keep step with periodic frames.
const THINNING: u64 = 17;
const ROWS: usize = 12;
const DATA_SHOWN: usize = 48;
/// How soon the live plots forget, and the width of a bar there.
const RECENT_SECONDS: f64 = 0.25;
/// Sets the width of a live bar when the capture has no known rate.
const NOMINAL_RATE: f64 = 1e6;

/// What the plots cover.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Span {
    /// The whole run, for a report.
    Whole,
    /// The last moments, for the live page.
    Live,
}

/// The statistics of one run. Clones share them, and hold the lock only to count or to copy.
#[derive(Clone)]
pub(crate) struct Monitor(Arc<Mutex<Statistics>>);

struct Statistics {
    subject: Subject,
    span: Span,
    timeline: Timeline,
    /// Where [`Self::block`] starts, counting the samples lost in gaps.
    position: u64,
    block: Vec<C32>,
    blocks: u64,
    rails: RailMeter,
    spectrum: Spectrum,
    /// The live page's last finished spectrum, and when it was finished.
    finished_spectrum: (Vec<f32>, Instant),
    clouds: Vec<Cloud>,
    last_frame: Instant,
    /// With the score that a frame must beat to replace it, and when it was made.
    detail: Option<(Detail, f32, Instant)>,
    rows: VecDeque<Row>,
}

impl Monitor {
    pub fn new(subject: Subject, span: Span) -> Self {
        let timeline = match span {
            Span::Whole => Timeline::new(BLOCK as u64, false),
            Span::Live => {
                let width = RECENT_SECONDS * subject.rate.unwrap_or(NOMINAL_RATE);
                Timeline::new((width as u64).max(BLOCK as u64), true)
            }
        };
        Self(Arc::new(Mutex::new(Statistics {
            subject,
            span,
            timeline,
            position: 0,
            block: Vec::with_capacity(BLOCK),
            blocks: 0,
            rails: RailMeter::new(),
            spectrum: Spectrum::new(BINS),
            finished_spectrum: (Vec::new(), Instant::now()),
            clouds: Vec::new(),
            last_frame: Instant::now(),
            detail: None,
            rows: VecDeque::with_capacity(ROWS),
        })))
    }

    fn statistics(&self) -> MutexGuard<'_, Statistics> {
        lock(&self.0)
    }

    /// Takes the capture's next samples, which follow `lost` that never came.
    pub fn samples(&self, lost: u64, mut samples: &[C32]) {
        let mut statistics = self.statistics();
        statistics.position = statistics.position.saturating_add(lost);
        while !samples.is_empty() {
            let room = BLOCK - statistics.block.len();
            let (now, later) = samples.split_at(room.min(samples.len()));
            statistics.block.extend_from_slice(now);
            if now.len() == room {
                statistics.measure_block();
            }
            samples = later;
        }
    }

    /// Takes a decoded frame.
    pub fn frame(&self, frame: &Frame) {
        let mut statistics = self.statistics();
        statistics
            .timeline
            .add(frame.span().start, &Tally::of(frame));
        statistics.add_tones(frame);
        statistics.consider_detail(frame);
        statistics.add_row(frame);
    }

    /// A copy for the page, with the radio's `status` and the `cause` of a run without frames.
    pub fn view(&self, status: String, cause: String) -> View {
        let mut statistics = self.statistics();
        statistics
            .clouds
            .sort_by_key(|cloud| std::cmp::Reverse(cloud.tones));
        View {
            live: statistics.span == Span::Live,
            subject: statistics.subject.clone(),
            status,
            cause,
            samples: statistics
                .position
                .saturating_add(statistics.block.len() as u64),
            total: statistics.timeline.total.view(),
            spectrum_db: match &statistics.finished_spectrum.0[..] {
                [] => statistics.spectrum.power().map(decibels).collect(),
                finished => finished.to_vec(),
            },
            clouds: statistics.clouds.iter().map(Cloud::view).collect(),
            detail: statistics
                .detail
                .as_ref()
                .map(|(detail, ..)| detail.clone()),
            timeline: statistics.timeline.view(),
            rows: statistics.rows.iter().cloned().collect(),
        }
    }
}

impl Statistics {
    fn measure_block(&mut self) {
        let (_, energy) = vectorized!(|simd| sum_and_energy(simd, &self.block, C32::ZERO));
        let mut energy = f64::from(energy);
        if !energy.is_finite() {
            self.block
                .iter_mut()
                .filter(|x| !x.is_finite())
                .for_each(|x| *x = C32::ZERO);
            energy = self.block.iter().map(|x| f64::from(x.norm()).powi(2)).sum();
        }
        let mut tally = Tally {
            samples: BLOCK as u64,
            energy,
            ..Tally::default()
        };
        tally.saturated = self.rails.observe(&self.block) as u64;
        tally.peak = self.rails.peak();
        self.timeline.add(self.position, &tally);
        if self.blocks < FULL_BLOCKS || self.blocks.is_multiple_of(THINNING) {
            self.add_to_spectrum();
        }
        self.position = self.position.saturating_add(BLOCK as u64);
        self.blocks += 1;
        self.block.clear();
    }

    fn add_to_spectrum(&mut self) {
        self.spectrum.push(&self.block);
        if self.span == Span::Live && is_old(self.finished_spectrum.1) {
            let finished = std::mem::replace(&mut self.spectrum, Spectrum::new(BINS));
            self.finished_spectrum = (finished.power().map(decibels).collect(), Instant::now());
        }
    }

    fn add_tones(&mut self, frame: &Frame) {
        let since = std::mem::replace(&mut self.last_frame, Instant::now()).elapsed();
        let least_share = match self.span {
            Span::Whole => 0.0,
            Span::Live => since.as_secs_f64() / RECENT_SECONDS,
        };
        let modulation = frame.header().modulation;
        let known = self
            .clouds
            .iter()
            .position(|cloud| cloud.modulation == modulation);
        let index = known.unwrap_or_else(|| {
            self.clouds.push(Cloud::new(modulation));
            self.clouds.len() - 1
        });
        self.clouds[index].add(frame, least_share);
    }

    /// A report shows the good frame whose EVM gained most; the live page, any recent one.
    fn consider_detail(&mut self, frame: &Frame) {
        let evms = frame.evm_before_db().zip(frame.evm_after_db());
        let gain = evms.map_or(0.0, |(before, after)| before - after).max(0.0);
        let score = gain + if frame.ok() { 100.0 } else { 0.0 };
        let replaces = self
            .detail
            .as_ref()
            .is_none_or(|&(_, best, made)| match self.span {
                Span::Whole => score > best + 0.25,
                Span::Live => is_old(made),
            });
        if replaces {
            self.detail = Some((Detail::of(frame), score, Instant::now()));
        }
    }

    /// Reuses the oldest row, with its strings.
    fn add_row(&mut self, frame: &Frame) {
        let oldest = self.rows.len().eq(&ROWS).then(|| self.rows.pop_back());
        let Row {
            mut method,
            mut data,
            ..
        } = oldest.flatten().unwrap_or_default();
        let outcome = frame.outcome();
        method.clear();
        method.push_str(outcome.method.unwrap_or("none"));
        method.extend(outcome.adc.into_iter().flat_map(|adc| [", adc ", adc]));
        let shown = frame.data().unwrap_or_default().iter().take(DATA_SHOWN);
        data.clear();
        data.extend(shown.map(|&byte| {
            if matches!(byte, b' '..=b'~') {
                byte.into()
            } else {
                '.'
            }
        }));
        self.rows.push_front(Row {
            sample: frame.span().start,
            ok: frame.ok(),
            modulation: frame.header().modulation.name(),
            snr_db: frame.snr_db(),
            evm_before_db: frame.evm_before_db(),
            evm_after_db: frame.evm_after_db(),
            method,
            data,
        });
    }
}

fn is_old(since: Instant) -> bool {
    since.elapsed().as_secs_f64() > RECENT_SECONDS
}
