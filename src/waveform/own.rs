//! The tones of somebody else's OFDM, as a waveform that carries no frames.

use std::sync::Arc;

use super::{Layout, Mode, Pilots, Waveform, native};
use crate::dsp::C32;
use crate::error::within;
use crate::{Error, Result};

impl Waveform {
    /// The lists are of columns below `fft_size`, in rising order, with none in two of them.
    pub(crate) fn of_tones(
        fft_size: usize,
        data: Vec<usize>,
        pilots: Vec<usize>,
        reserved: Vec<usize>,
    ) -> Result<Self> {
        within("the tones in a symbol", fft_size, 16..=8192)?;
        if data.is_empty() {
            return Err(Error::setting("a symbol needs at least one data tone"));
        }
        let layout = Layout::new(fft_size, 0, data, pilots, reserved);
        let name = format!("{fft_size} tones");
        Ok(Self::new(native::define_tones(layout, 0, &name)))
    }

    /// The first mode with other pilots: `values` holds those of one symbol after another.
    pub(crate) fn mode_with_pilots(&self, values: Vec<C32>) -> Arc<Mode> {
        let mode = self.first_mode();
        Arc::new(Mode::first(
            mode.layout.clone(),
            &mode.training[0],
            Pilots::new(values, mode.layout.pilots().len()),
            self.preamble().len(),
            mode.header_rows,
        ))
    }
}
