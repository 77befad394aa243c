//! The settings of the band-limited repair at symbol level.

use serde::Deserialize;

use crate::Result;
use crate::dsp::{Band, BandLimited};
use crate::waveform::Layout;

/// The settings of a [`BandLimited`].
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Repair {
    /// The paper's form: each saturated value from its nearest unsaturated ones.
    nearest: bool,
    neighbours: Option<usize>,
    regularisation: Option<f64>,
    /// The kernel's inner and outer edge, in tones from DC.
    band: Option<[f64; 2]>,
}

impl Repair {
    pub fn build(&self, layout: &Layout) -> Result<BandLimited> {
        let (low, high) = layout.band();
        let to_cycles = |band: [f64; 2]| band.map(|tone| tone / layout.fft_size() as f64);
        let [low, high] = self.band.map_or([0.0, high.max(-low)], to_cycles);
        let band = Band::Real { low, high };
        let new = if self.nearest {
            BandLimited::nearest
        } else {
            BandLimited::new
        };
        let neighbours = self.neighbours.unwrap_or(BandLimited::NEIGHBOURS);
        new(
            band,
            neighbours,
            self.regularisation.unwrap_or(BandLimited::REGULARISATION),
        )
    }
}
