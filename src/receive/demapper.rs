//! The last stage: a frame becomes packets.

use std::fmt;

use super::gather::Gatherer;
use super::{Decoder, Frame, Packet, Stage, Units};
use crate::Result;
use crate::waveform::Waveform;

/// Turns a frame into its [packets](Frame::packets), each with what was measured of the frame. It
/// decodes the frame first if no compensator has.
pub struct Demapper {
    decoder: Decoder,
    gatherer: Gatherer,
    pub(crate) units: Units,
}

// Its waveform never changes, and its checks start afresh on each frame. Both are trait objects, which
// hides that from the compiler.
impl std::panic::UnwindSafe for Demapper {}
impl std::panic::RefUnwindSafe for Demapper {}

impl Demapper {
    /// A demapper with room for the longest frame of `waveform`.
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            decoder: Decoder::new(waveform),
            gatherer: Gatherer::default(),
            units: Units::default(),
        }
    }

    /// Gives the sample rates of the stream and of the waveform, in Hz. Without them packets have
    /// no time, and no carrier offset.
    pub fn with_rates(mut self, stream: f64, waveform: f64) -> Self {
        (self.units.rate, self.units.waveform_rate) = (Some(stream), Some(waveform));
        self
    }

    /// Fills in the packets of a frame. Fails if the frame has not been equalized.
    pub fn process(&mut self, frame: &mut Frame) -> Result<()> {
        frame.require(Stage::Equalized)?;
        if frame.errors.is_none() && frame.has_payload() {
            self.decoder.decode_plain(frame);
        }
        if frame.waveform().is_dvb_t() && frame.has_payload() {
            self.gatherer.add(frame, &self.units);
            return Ok(());
        }
        let mut records = std::mem::take(&mut frame.records);
        records.clear();
        records.extend(Packet::describe(frame, &self.units));
        frame.records = records;
        Ok(())
    }

    /// Forgets a frame of DVB-T that is under way.
    pub(crate) fn reset(&mut self) {
        self.gatherer = Gatherer::default();
    }

    /// As [`Self::process`], but it only logs an error.
    #[deprecated(note = "use `process`, which returns the error")]
    pub fn run(&mut self, frame: &mut Frame) {
        super::log_error(self.process(frame));
    }
}

impl fmt::Debug for Demapper {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Demapper").finish_non_exhaustive()
    }
}
