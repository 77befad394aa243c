//! Restores a frame's excerpt with no use of the frame, and receives it again.
//!
//! That is the cure where the frame does not explain the overflow: another signal saturates the
//! converter, or values have wrapped.

use crate::dsp::{Axes, C32, Overflow, Rails, Restorer};
use crate::receive::{
    AdcMethod, Chunk, Equalizer, Excerpt, Frame, FrontEnd, FrontEndOptions, RailKind, Run,
    Synchronizer, Transform,
};

/// The stages before compensation. Most streams never need them, so they are built on first use.
pub(super) struct SecondLook {
    options: FrontEndOptions,
    front_end: FrontEnd,
    synchronizer: Synchronizer,
    transform: Transform,
    equalizer: Equalizer,
    chunk: Chunk,
    samples: Vec<C32>,
    pub frame: Frame,
}

impl SecondLook {
    /// `kept` if it suits the capture of `frame`, or else a new one.
    pub fn reuse(kept: Option<Box<Self>>, frame: &Frame) -> Option<Box<Self>> {
        let (waveform, mut options) = (frame.waveform(), frame.excerpt.options);
        options.adc = AdcMethod::None;
        options.swap_iq = false;
        kept.filter(|kept| kept.options == options).or_else(|| {
            Some(Box::new(Self {
                options,
                front_end: FrontEnd::new(waveform, &options).ok()?,
                synchronizer: Synchronizer::new(waveform),
                transform: Transform::new(waveform),
                equalizer: Equalizer::new(waveform),
                chunk: Chunk::default(),
                samples: Vec::new(),
                frame: Frame::new(waveform),
            }))
        })
    }

    /// Equalizes the restored excerpt of `original` into [`Self::frame`], whose capture then starts
    /// with that excerpt. Returns whether the same frame was found there.
    pub fn receive(&mut self, original: &Frame) -> bool {
        let excerpt = &original.excerpt;
        self.front_end.reset();
        self.synchronizer.forget();
        self.samples.clear();
        let dc = excerpt.finding.dc;
        self.samples.extend(excerpt.restored.iter().map(|x| x - dc));
        self.front_end.consume(&mut self.samples, &mut self.chunk);
        if !self.find(original) {
            self.front_end.finish(&mut self.chunk);
            if !self.find(original) {
                return false;
            }
        }
        self.transform.run(&mut self.frame);
        self.equalizer.process(&mut self.frame).is_ok()
    }

    fn find(&mut self, original: &Frame) -> bool {
        self.synchronizer.push(&self.chunk);
        while self.synchronizer.pull(&mut self.frame) {
            if self.frame.header == original.header {
                return true;
            }
        }
        false
    }
}

/// Fills in what an excerpt would have been, under a spectrum learnt from it.
pub(super) struct BlindRestorer {
    restorer: Restorer,
    aligned: Vec<C32>,
    changes: Vec<C32>,
}

impl BlindRestorer {
    /// Wrapped values are decided in a few rounds, or not at all.
    const WRAP_ROUNDS: usize = 12;

    /// Decisions may shift any value that is this share of the period from zero. That covers values
    /// of up to 1.6 times the full scale.
    const DOUBTED: f32 = 0.2;

    pub fn new() -> Self {
        let samples = || Vec::with_capacity(2 * crate::waveform::MAX_FRAME_SAMPLES);
        Self {
            restorer: Restorer::new(),
            aligned: samples(),
            changes: samples(),
        }
    }

    /// Restores the values on the rails of each run.
    pub fn unsaturate(&mut self, excerpt: &mut Excerpt, rounds: usize) {
        excerpt.restored.clear();
        for Run { range, axes, rails } in &excerpt.runs {
            let lead = range.start.min(Restorer::REACH);
            let end = excerpt.samples.len().min(range.end + Restorer::REACH);
            axes.advanced(-(lead as f64))
                .align(&excerpt.samples[range.start - lead..end], &mut self.aligned);
            let (wanted, work) = (
                lead..lead + range.len(),
                (Overflow::Saturates(*rails), rounds),
            );
            self.restorer
                .restore(&self.aligned, wanted, work, &mut self.changes);
            axes.unalign(&mut self.changes);
            let pairs = excerpt.samples[range.clone()].iter().zip(&self.changes);
            excerpt
                .restored
                .extend(pairs.map(|(sample, change)| sample + change));
        }
    }

    /// Shifts back the values that have wrapped, and returns their share if there are any. The
    /// excerpt's one run then has the values that may have wrapped beyond its rails.
    pub fn unwrap(&mut self, excerpt: &mut Excerpt) -> Option<f32> {
        let (samples, range) = (&excerpt.samples, 0..excerpt.samples.len());
        let work = (Overflow::wrapping(samples), Self::WRAP_ROUNDS);
        let period = self
            .restorer
            .restore(samples, range.clone(), work, &mut self.changes)
            .period?;
        let pairs = samples.iter().zip(&self.changes);
        excerpt.restored.clear();
        excerpt
            .restored
            .extend(pairs.map(|(sample, change)| sample + change));
        let high = C32::new(Self::DOUBTED, Self::DOUBTED) * period;
        let (axes, rails) = (Axes::default(), Rails { low: -high, high });
        excerpt.runs.clear();
        excerpt.runs.push(Run { range, axes, rails });
        (excerpt.kind, excerpt.period) = (Some(RailKind::Wrapped), Some(period));
        Some(excerpt.restored_values().count() as f32 / (2 * excerpt.samples.len()) as f32)
    }
}
