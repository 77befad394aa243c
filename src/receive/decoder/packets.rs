//! The packets of a frame that its [`Format`](crate::waveform::Format) unpacks: one, or an aggregate.

use std::ops::Range;

use super::{Body, Checks};
use crate::receive::{Frame, Verdict};
use crate::waveform::{Contents, Waveform};

pub(super) struct Packets {
    /// A body that holds every packet that has passed, and the bytes that they vouch for.
    best: Vec<u8>,
    verified: Vec<Range<usize>>,
    is_complete: bool,
    /// Where the packets that passed unaided start.
    unaided: Vec<usize>,
    /// What the last check found, and what is kept.
    checked: Contents,
    kept: Contents,
}

impl Packets {
    pub fn new(waveform: &Waveform) -> Self {
        let kept = Contents::new(waveform);
        Self {
            best: Vec::with_capacity(waveform.max_padded_body()),
            verified: Vec::with_capacity(kept.packets.capacity()),
            is_complete: false,
            unaided: Vec::with_capacity(kept.packets.capacity()),
            checked: Contents::new(waveform),
            kept,
        }
    }
}

impl Checks for Packets {
    fn begin(&mut self, _: &Body) {
        self.is_complete = false;
        self.verified.clear();
        self.unaided.clear();
        self.kept.clear();
    }

    fn check(&mut self, body: &Body, decoded: &mut [u8], is_aided: bool) -> Verdict {
        let bytes = &mut decoded[..body.block().data_bits.div_ceil(8)];
        for range in &self.verified {
            bytes[range.clone()].copy_from_slice(&self.best[range.clone()]);
        }
        (body.waveform.format()).unpack(&body.header, bytes, &mut self.checked);
        let good = self.checked.verified().count();
        if good > self.verified.len() && self.checked.vouches_for(&self.verified) {
            let spans = self.checked.packets.iter().filter(|_| !is_aided);
            let is_new = |bytes: &Range<usize>| !self.verified.contains(bytes);
            let new = spans.filter(|span| span.verified.as_ref().is_some_and(is_new));
            self.unaided.extend(new.map(|span| span.payload.start));
            self.verified.clear();
            self.verified.extend(self.checked.verified());
            self.best.clear();
            self.best.extend_from_slice(bytes);
            self.is_complete = good == self.checked.packets.len();
            self.kept.copy_from(&self.checked);
        }
        Verdict {
            complete: self.is_complete,
            good: self.verified.len(),
        }
    }

    fn keep(&mut self) {
        if !self.is_complete && self.checked.vouches_for(&self.verified) {
            self.kept.copy_from(&self.checked);
        }
    }

    fn confirm(&mut self, _: &Body, decoded: &mut [u8]) -> bool {
        let mut known = self.verified.iter().cloned();
        let is_same = known.all(|bytes| decoded[bytes.clone()] == self.best[bytes]);
        if is_same {
            self.unaided.clear();
            let starts = self.kept.packets.iter().map(|span| span.payload.start);
            self.unaided.extend(starts);
        }
        is_same
    }

    fn sole(&self) -> Option<(&[u8], Range<usize>)> {
        let [known] = &self.verified[..] else {
            return None;
        };
        Some((&self.best, known.clone()))
    }

    fn known(&mut self, body: &Body, symbols: &mut [bool]) -> &[u8] {
        symbols.fill(self.is_complete);
        for run in self.verified.chunk_by(|a, b| a.end == b.start) {
            let bits = 8 * run[0].start..8 * run[run.len() - 1].end;
            let outputs = body.codec().determined(body.block(), bits);
            let filled = outputs.start.div_ceil(body.outputs())..outputs.end / body.outputs();
            symbols.get_mut(filled).unwrap_or_default().fill(true);
        }
        &self.best
    }

    fn deliver(&mut self, frame: &mut Frame) {
        self.unaided.sort_unstable();
        frame.unaided.clone_from(&self.unaided);
        frame.contents.copy_from(&self.kept);
    }
}
