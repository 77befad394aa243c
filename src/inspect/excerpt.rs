//! The part of a stream that is most worth a close look.

use std::sync::OnceLock;

use super::{Ofdm, Setup};
use crate::compensate::{CompensationOptions, Effort, Pipeline};
use crate::dsp::C32;
use crate::receive::{Chunk, Frame, FrontEnd, Synchronizer};

/// Keeps a bounded run of samples from the start of the loudest burst so far. It reads only a
/// few samples of each block, so it can watch a receiver's whole input.
#[derive(Default)]
pub(crate) struct Excerpt {
    samples: Vec<C32>,
    /// How many more than [`Self::LENGTH`] it keeps, for a continuous signal.
    extra: usize,
    /// The power of the loudest block in `samples`.
    loudest: f32,
    /// The end of the last push, in case a burst starts there.
    recent: Vec<C32>,
    ofdm: OnceLock<Option<Ofdm>>,
}

impl Excerpt {
    /// The longest frame, oversampled twice.
    const LENGTH: usize = 1 << 18;
    /// A louder burst that comes later than this starts the excerpt afresh.
    const LATEST_START: usize = Self::LENGTH / 4;
    const BLOCK: usize = 1024;
    const LEAD_IN: usize = 2 * Self::BLOCK;
    /// A burst must have this much more power to take over. Noise alone does not.
    const LOUDER: f32 = 5.0;

    /// One that holds the TPS of any DVB-T, and a frame of DVB-T2, at a little over their rate.
    pub fn long() -> Self {
        Self {
            extra: 11 * Self::LENGTH,
            ..Self::default()
        }
    }

    pub fn of(samples: Vec<C32>) -> Self {
        Self {
            samples,
            ..Self::default()
        }
    }

    /// It changes whenever the samples do.
    pub fn mark(&self) -> (usize, f32) {
        (self.samples.len(), self.loudest)
    }

    /// The symbols of any OFDM in it.
    pub fn ofdm(&self) -> Option<Ofdm> {
        *self.ofdm.get_or_init(|| Ofdm::measure(&self.samples))
    }

    pub fn push(&mut self, samples: &[C32]) {
        if self.samples.len() < Ofdm::MOST_SAMPLES {
            self.ofdm.take();
        }
        for (n, block) in samples.chunks(Self::BLOCK).enumerate() {
            let power = rough_power(block);
            if power > Self::LOUDER * self.loudest && self.samples.len() > Self::LATEST_START {
                self.restart(&samples[..n * Self::BLOCK]);
            }
            if self.samples.len() < Self::LENGTH {
                self.loudest = self.loudest.max(power);
            }
            let room = Self::LENGTH + self.extra - self.samples.len();
            (self.samples).extend_from_slice(&block[..room.min(block.len())]);
        }
        self.recent.extend_from_slice(tail(samples, Self::LEAD_IN));
        self.recent
            .drain(..self.recent.len().saturating_sub(Self::LEAD_IN));
    }

    pub fn samples(&self) -> &[C32] {
        &self.samples[..self.samples.len().min(Self::LENGTH)]
    }

    /// Whether sync reads a header of a waveform that has them. That is far quicker to learn than a whole
    /// receiver is to build.
    pub fn has_header(&self, setup: &Setup) -> bool {
        let Ok(mut front_end) = FrontEnd::new(&setup.waveform, &setup.front_end) else {
            return false;
        };
        let (mut synchronizer, mut chunk) = (Synchronizer::new(&setup.waveform), Chunk::default());
        let mut pieces = self
            .samples()
            .chunks(Self::BLOCK * 8)
            .map(Some)
            .chain([None]);
        pieces.any(|piece| {
            match piece {
                Some(samples) => front_end.process(samples, &mut chunk),
                None => front_end.finish(&mut chunk),
            }
            synchronizer.push(&chunk);
            synchronizer.next_header().is_some()
        })
    }

    /// Gives `each` its frames, and returns the receiver. Of a continuous signal it takes only as much
    /// as gives a few records.
    pub fn receive(
        &self,
        setup: &Setup,
        (compensation, effort): (&CompensationOptions, Effort),
        mut each: impl FnMut(&Frame),
    ) -> Option<Pipeline> {
        const RECORDS: usize = 2;
        let mut receiver = Pipeline::new(&setup.waveform, &setup.front_end, compensation).ok()?;
        receiver.set_effort(effort);
        let mut records = 0;
        for (piece, samples) in self.samples.chunks(Self::LENGTH).enumerate() {
            if piece > 0 && (records >= RECORDS || !setup.waveform.is_continuous()) {
                break;
            }
            receiver.process(samples, |frame| {
                records += frame.records().count();
                each(frame);
            });
        }
        receiver.finish(each);
        Some(receiver)
    }

    /// The part in which the burst starts: enough for statistics, and quicker.
    pub fn opening(&self) -> &[C32] {
        &self.samples[..self
            .samples
            .len()
            .min(Self::LATEST_START + Self::LATEST_START / 2)]
    }

    fn restart(&mut self, before: &[C32]) {
        self.samples.clear();
        self.ofdm.take();
        self.samples.extend_from_slice(tail(
            &self.recent,
            Self::LEAD_IN.saturating_sub(before.len()),
        ));
        self.samples.extend_from_slice(tail(before, Self::LEAD_IN));
    }
}

fn tail(samples: &[C32], len: usize) -> &[C32] {
    &samples[samples.len().saturating_sub(len)..]
}

/// Differences ignore DC, and the lesser of two estimates ignores a lone spike.
fn rough_power(block: &[C32]) -> f32 {
    // Odd, so that it cannot fall in step with a training field.
    const STRIDE: usize = 61;
    let from = |start: usize| {
        let taken = block.iter().skip(start).step_by(STRIDE);
        let steps = taken.clone().zip(taken.skip(1));
        steps.map(|(a, b)| (a - b).norm_sqr()).sum::<f32>()
    };
    Some(from(0).min(from(1)))
        .filter(|power| power.is_finite())
        .unwrap_or(0.0)
}
