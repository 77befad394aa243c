//! Gathers what the page shows, in bounded memory and at little cost to the receiver.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use super::cloud::Cloud;
use super::detail::gain_db;
use super::rows::{Rows, Survey};
use super::timeline::{BUCKETS, Heard, Tally, Timeline};
use super::view::{Detail, End, Subject, View};
use super::waterfall::Column;
use super::{Emission, decibels};
use crate::blocks::Control;
use crate::dsp::simd::vectorized;
use crate::dsp::{C32, RailMeter, Spectrum, sum_and_energy};
use crate::lock::lock;
use crate::output::Station;
use crate::receive::Frame;
use crate::transmit::Quality;

const BINS: usize = 512;
/// Levels are measured over blocks of this many samples.
const BLOCK: usize = 2 * BINS;
/// The spectrum takes every block up to this many, and from then on one in [`THINNING`].
const FULL_BLOCKS: u64 = 256;
/// A prime, so as not to keep step with periodic frames.
const THINNING: u64 = 17;
/// How soon the live plots forget, and how far back its history goes.
const RECENT_SECONDS: f64 = 0.25;
const HISTORY_SECONDS: f64 = 30.0;
const STATIONS: usize = 16;

/// What the plots cover.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Span {
    /// The whole run, for a report.
    Whole,
    /// The last moments of samples that come at this many a second, for the live page.
    Live { pace: f64 },
}

/// How a run stands, apart from its samples and frames.
#[derive(Default)]
pub(crate) struct Standing {
    pub end: Option<End>,
    /// The likeliest cause, if no frame was good.
    pub cause: String,
    /// That of all that was sent, once the run has ended.
    pub quality: Option<Quality>,
    pub remarks: Vec<String>,
    pub losses: Option<(u64, u64)>,
    pub stations: Vec<Station>,
}

/// The statistics of one run. Clones share them, and hold the lock only to count or to copy.
#[derive(Clone)]
pub(crate) struct Monitor(Arc<Mutex<Statistics>>);

struct Statistics {
    subject: Subject,
    span: Span,
    emission: Option<Emission>,
    timeline: Timeline,
    /// Makes the waterfall's columns.
    coarse_spectrum: Spectrum,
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
    rows: Rows,
    survey: Survey,
}

impl Monitor {
    pub fn new(subject: Subject, span: Span, emission: Option<Emission>) -> Self {
        let timeline = match span {
            Span::Whole => Timeline::new(BLOCK as u64, false),
            Span::Live { pace } => {
                let width = HISTORY_SECONDS * pace / BUCKETS as f64;
                Timeline::new((width as u64).max(BLOCK as u64), true)
            }
        };
        Self(Arc::new(Mutex::new(Statistics {
            subject,
            span,
            emission,
            timeline,
            coarse_spectrum: Column::spectrum(),
            position: 0,
            block: Vec::with_capacity(BLOCK),
            blocks: 0,
            rails: RailMeter::new(),
            spectrum: Spectrum::new(BINS),
            finished_spectrum: (Vec::new(), Instant::now()),
            clouds: Vec::new(),
            last_frame: Instant::now(),
            detail: None,
            rows: Rows::new(),
            survey: Survey::new(span != Span::Whole),
        })))
    }

    fn statistics(&self) -> MutexGuard<'_, Statistics> {
        lock(&self.0)
    }

    pub fn span(&self) -> Span {
        self.statistics().span
    }

    /// Takes the capture's next samples, which follow `lost` that never came.
    pub fn samples(&self, lost: u64, mut samples: &[C32]) {
        let mut statistics = self.statistics();
        statistics.position = statistics.position.saturating_add(lost);
        if statistics.blocks == 0 && statistics.block.is_empty() {
            statistics.timeline.origin = statistics.position;
        }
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

    /// Counts a frame that the receiver delivered.
    pub fn frame(&self, frame: &Frame) {
        let mut statistics = self.statistics();
        statistics
            .timeline
            .add_frame(frame.span(), frame.offset, &Heard::of(frame));
        statistics.rows.add(frame);
        statistics.survey.add(frame);
    }

    /// Takes a fully compensated frame to plot, which stands for `weight` frames.
    pub(super) fn plot(&self, frame: &Frame, weight: f64) {
        let mut statistics = self.statistics();
        statistics.add_tones(frame, weight);
        statistics.consider_detail(frame);
    }

    /// A copy for the page.
    pub fn view(&self, control: &Control, standing: &Standing) -> View {
        let emission = self.statistics().emission.clone();
        let transmitter = emission.and_then(|emission| emission.view(standing.quality.as_ref()));
        let undecodable = control.unsupported().into_iter();
        let mut statistics = self.statistics();
        if standing.end.is_some() {
            statistics.flush();
        }
        statistics
            .clouds
            .sort_by(|a, b| b.tones.total_cmp(&a.tones));
        View {
            live: statistics.span != Span::Whole,
            served: false,
            ended: standing.end.is_some(),
            end: standing.end,
            run: 0,
            remarks: standing.remarks.clone(),
            losses: standing.losses,
            stations: standing.stations.iter().take(STATIONS).cloned().collect(),
            subject: statistics.subject.clone(),
            status: control.status(),
            cause: standing.cause.clone(),
            undecodable: undecodable
                .map(|(kind, count)| (kind.to_string(), count))
                .collect(),
            transmitter,
            samples: (statistics.position - statistics.timeline.origin)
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
            rows: statistics.rows.view(),
            frames: statistics.survey.frames,
            survey: statistics.survey.records.clone(),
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
        if let Some(column) = self.timeline.add(self.position, &tally) {
            column.offer(
                &self.block,
                energy / BLOCK as f64,
                &mut self.coarse_spectrum,
            );
        }
        if self.blocks < FULL_BLOCKS || self.blocks.is_multiple_of(THINNING) {
            self.add_to_spectrum();
        }
        self.position = self.position.saturating_add(BLOCK as u64);
        self.blocks += 1;
        self.block.clear();
    }

    /// Ends the search for moved rails, and gives the waterfall the samples that are too few to make
    /// a block.
    fn flush(&mut self) {
        let late = Tally {
            saturated: self.rails.flush() as u64,
            ..Tally::default()
        };
        self.timeline.add(self.position.saturating_sub(1), &late);
        let energy: f32 = self.block.iter().map(C32::norm_sqr).sum();
        if energy.is_normal()
            && let Some(column) = self.timeline.add(self.position, &Tally::default())
        {
            let level = f64::from(energy) / self.block.len() as f64;
            column.offer(&self.block, level, &mut self.coarse_spectrum);
        }
    }

    fn add_to_spectrum(&mut self) {
        self.spectrum.push(&self.block);
        if self.span != Span::Whole && is_old(self.finished_spectrum.1) {
            let finished = std::mem::replace(&mut self.spectrum, Spectrum::new(BINS));
            self.finished_spectrum = (finished.power().map(decibels).collect(), Instant::now());
        }
    }

    fn add_tones(&mut self, frame: &Frame, weight: f64) {
        let since = std::mem::replace(&mut self.last_frame, Instant::now()).elapsed();
        let least_share = match self.span {
            Span::Whole => 0.0,
            Span::Live { .. } => since.as_secs_f64() / RECENT_SECONDS,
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
        self.clouds[index].add(frame, weight, least_share);
    }

    /// A report shows the good frame whose EVM gained most; the live page, any recent one.
    fn consider_detail(&mut self, frame: &Frame) {
        let score = gain_db(frame) + if frame.ok() { 100.0 } else { 0.0 };
        let replaces = self
            .detail
            .as_ref()
            .is_none_or(|&(_, best, made)| match self.span {
                Span::Whole => score > best + 0.25,
                Span::Live { .. } => is_old(made),
            });
        if replaces {
            self.detail = Some((Detail::of(frame), score, Instant::now()));
        }
    }
}

fn is_old(since: Instant) -> bool {
    since.elapsed().as_secs_f64() > RECENT_SECONDS
}
