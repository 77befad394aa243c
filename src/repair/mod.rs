//! IQ in, IQ out, with the saturated values restored, for use with any other decoder.

mod blind;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use crate::Result;
use crate::compensate::{CompensationOptions, Receiver};
use crate::dsp::C32;
use crate::receive::{Frame, FrontEndOptions};
use crate::waveform::{MAX_FRAME_SAMPLES, Waveform};
use blind::Blind;

/// What a [`Repairer`] has done so far. I and Q count as separate values.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Tally {
    /// The samples examined.
    pub samples: u64,
    /// The values that lay on a rail.
    pub saturated: u64,
    /// How many of them were restored from their neighbours.
    pub interpolated: u64,
    /// How many were restored from a frame, whether or not they had been interpolated.
    pub from_frames: u64,
    /// The band last found to be occupied, in cycles per sample.
    pub band: Option<(f64, f64)>,
}

/// Restores the saturated values of a stream. Every other value comes out exactly as it went in,
/// and so does the number of samples.
///
/// The rails and the occupied band are found from the samples, a block at a time, so the output
/// lags the input until [`finish`](Self::finish). It does not depend on how the input is cut.
pub struct Repairer {
    blind: Blind,
    guide: Option<Guide>,
}

impl Repairer {
    /// Interpolates within the occupied band. It needs part of the spectrum to be empty.
    pub fn blind() -> Self {
        Self {
            blind: Blind::new(),
            guide: None,
        }
    }

    /// Also receives the frames of `waveform`, and inside them uses the receiver's estimate,
    /// which needs no spare band.
    pub fn for_waveform(waveform: &Waveform, front_end: &FrontEndOptions) -> Result<Self> {
        Ok(Self {
            blind: Blind::new(),
            guide: Some(Guide::new(waveform, front_end)?),
        })
    }

    /// Takes the next samples, and appends to `out` those that are ready.
    pub fn process(&mut self, samples: &[C32], out: &mut Vec<C32>) {
        let fresh = out.len();
        self.blind.process(samples, out);
        if let Some(guide) = &mut self.guide {
            guide.process(samples, out, fresh);
        }
    }

    /// Appends all that was held back. Call it at a gap too: more samples may follow.
    pub fn finish(&mut self, out: &mut Vec<C32>) {
        let fresh = out.len();
        self.blind.finish(out);
        if let Some(guide) = &mut self.guide {
            guide.finish(out, fresh);
        }
    }

    /// The totals so far.
    pub fn tally(&self) -> Tally {
        let from_frames = self.guide.as_ref().map_or(0, |guide| guide.patches.count);
        Tally {
            from_frames,
            ..self.blind.tally
        }
    }
}

/// Holds interpolated samples back until every frame that could cover them has been received.
struct Guide {
    receiver: Receiver,
    patches: Patches,
    held: VecDeque<C32>,
    /// The index of the first sample held.
    released: u64,
    delay: usize,
}

/// Values from frames that wait for their samples to be released.
#[derive(Default)]
struct Patches {
    /// Sample `n` has the values `2n` and `2n + 1`.
    waiting: Vec<(u64, f32)>,
    swap_iq: bool,
    count: u64,
}

impl Guide {
    fn new(waveform: &Waveform, front_end: &FrontEndOptions) -> Result<Self> {
        // Further oversampled than this, interpolation is as good, and long frames are left to it.
        const LONGEST_WAIT: f64 = 4.0;
        let compensation = CompensationOptions {
            always: true,
            ..CompensationOptions::default()
        };
        Ok(Self {
            receiver: Receiver::with_options(waveform, front_end, &compensation)?,
            patches: Patches {
                swap_iq: front_end.swap_iq,
                ..Patches::default()
            },
            held: VecDeque::new(),
            released: 0,
            delay: (2.0 * MAX_FRAME_SAMPLES as f64 * front_end.ratio.min(LONGEST_WAIT)) as usize,
        })
    }

    /// `out[fresh..]` has just been interpolated.
    fn process(&mut self, raw: &[C32], out: &mut Vec<C32>, fresh: usize) {
        self.receiver.process(raw, |frame| self.patches.add(frame));
        self.held.extend(out.drain(fresh..));
        self.release(self.held.len().saturating_sub(self.delay), out);
    }

    fn finish(&mut self, out: &mut Vec<C32>, fresh: usize) {
        self.receiver.finish(|frame| self.patches.add(frame));
        self.held.extend(out.drain(fresh..));
        self.release(self.held.len(), out);
    }

    fn release(&mut self, count: usize, out: &mut Vec<C32>) {
        if count == 0 {
            return;
        }
        let (fresh, first) = (out.len(), 2 * self.released);
        out.extend(self.held.drain(..count));
        self.released += count as u64;
        let values: &mut [f32] = bytemuck::cast_slice_mut(&mut out[fresh..]);
        let due = |patch: &mut (u64, f32)| patch.0 < 2 * self.released;
        for (index, value) in self.patches.waiting.extract_if(.., due) {
            if let Some(at) = index.checked_sub(first) {
                values[at as usize] = value;
                self.patches.count += 1;
            }
        }
    }
}

impl Patches {
    fn add(&mut self, frame: &Frame) {
        let restored = frame
            .marks
            .iter()
            .filter(|mark| mark.value.is_finite() && mark.value != mark.rail);
        let patches = restored.map(|mark| {
            (
                2 * mark.index + u64::from(mark.quadrature != self.swap_iq),
                mark.value,
            )
        });
        self.waiting.extend(patches);
    }
}
