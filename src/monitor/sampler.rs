//! Chooses the frames to plot, and finishes their compensation.
//!
//! The receiver stops working on a frame once its check holds, when the tones are still a cloud.
//! The plots are of copies that get every pass, so nothing that the receiver delivers changes.

use std::collections::HashMap;
use std::time::Instant;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::{Monitor, Span};
use crate::Result;
use crate::blocks::{Consumer, Control};
use crate::compensate::{Compensation, CompensationOptions};
use crate::dsp::Modulation;
use crate::receive::Frame;
use crate::waveform::Waveform;

/// So many frames of each modulation are all plotted. A report then takes the nth with probability
/// `FIRST / n`, which makes `FIRST (1 + ln(n / FIRST))` in all: about 200 of a million.
const FIRST: u64 = 16;
/// The live page rests so many times as long as its last frame took: 5% of a core.
const REST: u32 = 19;
/// Beyond this backlog a radio's receiver has no time to spare. It sheds passes from 0.25.
const BUSY: f32 = 0.1;

/// Takes frames between the equalizer and the compensator.
pub(crate) struct Sampler {
    monitor: Monitor,
    span: Span,
    compensation: Compensation,
    control: Control,
    seen: HashMap<Modulation, u64>,
    random: SmallRng,
    rests_until: Instant,
}

impl Sampler {
    /// `options` are the receiver's own.
    pub fn new(
        monitor: &Monitor,
        waveform: &Waveform,
        options: &CompensationOptions,
        control: &Control,
    ) -> Result<Self> {
        let options = CompensationOptions {
            always: true,
            ..options.clone()
        };
        Ok(Self {
            monitor: monitor.clone(),
            span: monitor.span(),
            compensation: Compensation::new(waveform, &options)?,
            control: control.clone(),
            seen: HashMap::new(),
            random: SmallRng::seed_from_u64(0),
            rests_until: Instant::now(),
        })
    }

    /// How many frames this one stands for, if it is to be plotted.
    fn weight(&mut self, frame: &Frame) -> Option<f64> {
        let seen = self.seen.entry(frame.header().modulation).or_default();
        *seen += 1;
        let is_due = match self.span {
            Span::Whole => self.random.random_range(0..*seen) < FIRST,
            Span::Live { .. } => *seen <= FIRST || Instant::now() >= self.rests_until,
        };
        (is_due && self.control.backlog() <= BUSY).then(|| (*seen as f64 / FIRST as f64).max(1.0))
    }
}

impl Consumer<Frame> for Sampler {
    fn consume(&mut self, frame: &Frame) -> Result<()> {
        if let Some(weight) = self.weight(frame) {
            let (started, mut copy) = (Instant::now(), frame.clone());
            self.compensation.process(&mut copy)?;
            self.monitor.plot(&copy, weight);
            self.rests_until = Instant::now() + REST * started.elapsed();
        }
        Ok(())
    }
}
