//! Scores a transmission of DVB-T, which arrives in several blocks.

use super::tally::Tally;
use crate::fec::bit_distance;
use crate::receive::Frame;
use crate::transmit::Burst;
use crate::waveform::dvb_t::{PACKET, Stretch};

/// The packets that were sent from the start of a superframe, and how those that arrived differ.
pub(super) struct Stream<'a> {
    sent: &'a [[u8; PACKET]],
    arrived: usize,
    good: usize,
    errors: usize,
}

impl<'a> Stream<'a> {
    pub fn new(data: &'a [u8]) -> Self {
        Self {
            sent: data.as_chunks().0,
            arrived: 0,
            good: 0,
            errors: 0,
        }
    }

    /// Takes a block of what was sent as `burst`, and returns its new symbols.
    pub fn score(&mut self, frame: &Frame, burst: &Burst, tally: &mut Tally) -> usize {
        let (header, tones) = (frame.header(), frame.estimate().tones());
        let rows = frame
            .own_rows()
            .map(|row| (row, header.position.symbol + row));
        for (here, there) in rows.filter(|&(_, there)| there < burst.tones().rows()) {
            let pair = std::iter::once((&burst.tones()[there], &tones[here]));
            tally.add_symbols(header.modulation, frame.data_columns(here), pair);
        }
        let first = Stretch::of(frame.waveform(), header, frame.payload_rows().end)
            .packets
            .start;
        for (sent, got) in self.sent.iter().skip(first).zip(frame.views()) {
            let wrong = bit_distance(sent, got.payload);
            self.arrived += 1;
            self.good += usize::from(wrong == 0);
            self.errors += wrong;
        }
        frame.own_rows().len()
    }

    /// Each transport packet counts as a frame. One that never came has half its bits wrong.
    pub fn finish(self, tally: &mut Tally) {
        let (count, bits) = (self.sent.len(), 8 * PACKET);
        let missing = count.saturating_sub(self.arrived);
        tally
            .bits
            .add_frame(self.errors + missing * bits / 2, count * bits);
        tally
            .frames
            .add_frame(count.saturating_sub(self.good), count);
    }
}
