//! The receiver's estimates of saturated values, in place of interpolated ones.

use std::collections::VecDeque;

use crate::Result;
use crate::compensate::{CompensationOptions, Pipeline};
use crate::dsp::C32;
use crate::receive::{Frame, FrontEndOptions};
use crate::waveform::{MAX_FRAME_SAMPLES, Waveform};

/// Holds interpolated samples back until every frame that could cover them has been received.
pub(super) struct Guide {
    receiver: Pipeline,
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
    pub fn new(waveform: &Waveform, front_end: &FrontEndOptions) -> Result<Self> {
        // Further oversampled than this, interpolation is as good, and long frames are left to it.
        const LONGEST_WAIT: f64 = 4.0;
        let compensation = CompensationOptions {
            always: true,
            ..CompensationOptions::default()
        };
        // A continuous signal must first say what it is, which takes DVB-T 69 of its longest symbols.
        let longest = MAX_FRAME_SAMPLES * if waveform.is_continuous() { 7 } else { 2 };
        Ok(Self {
            receiver: Pipeline::new(waveform, front_end, &compensation)?,
            patches: Patches {
                swap_iq: front_end.swap_iq,
                ..Patches::default()
            },
            held: VecDeque::new(),
            released: 0,
            delay: (longest as f64 * front_end.ratio.min(LONGEST_WAIT)) as usize,
        })
    }

    /// `out[fresh..]` has just been interpolated.
    pub fn process(&mut self, raw: &[C32], out: &mut Vec<C32>, fresh: usize) {
        self.receiver.process(raw, |frame| self.patches.add(frame));
        self.held.extend(out.drain(fresh..));
        self.release(self.held.len().saturating_sub(self.delay), out);
    }

    pub fn finish(&mut self, out: &mut Vec<C32>, fresh: usize) {
        self.receiver.finish(|frame| self.patches.add(frame));
        self.held.extend(out.drain(fresh..));
        self.release(self.held.len(), out);
    }

    /// The values replaced so far.
    pub fn count(&self) -> u64 {
        self.patches.count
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
        // The receiver counts I and Q after exchanging them.
        let unswap = |(index, value)| (index ^ u64::from(self.swap_iq), value);
        self.waiting.extend(frame.restored().map(unswap));
    }
}
