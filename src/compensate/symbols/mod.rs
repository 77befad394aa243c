//! Compensation for OFDM of one's own: from tones, or from samples.

mod corrector;
mod demodulator;
mod gain;
mod grid;
mod input;
mod loader;
mod slots;

use std::fmt;
use std::ops::RangeInclusive;

use super::{CompensationOptions, Form};
use crate::dsp::Modulation;
use crate::receive::{AdcMethod, Damage, Excerpt, Given, Observation};
use crate::{Error, Result};
pub use corrector::Corrected;
use corrector::Corrector;
pub use demodulator::Demodulator;
pub use grid::{ResourceGrid, ToneKind};
pub use input::{Priors, Symbols};
use loader::Loader;

/// The distortion is learnt from about so many tones at a time, in whole periods of the grid. That is
/// as many as a long frame has, and they fit a processor's cache.
const BLOCK_TONES: usize = 1 << 15;

/// A period with more tones than this is cut up.
const MOST_PERIOD_TONES: usize = 1 << 19;

/// Undoes the transmitter's distortion in symbols from any OFDM receiver. It needs no preamble,
/// frame format or code. If the tones are straight from the FFT, it undoes the converter's
/// saturation too.
///
/// ```
/// use unclip::compensate::{SymbolCompensator, Symbols, ToneKind};
/// use unclip::dsp::{C32, Modulation};
///
/// let kinds = [ToneKind::Data; 64];
/// let mut compensator = SymbolCompensator::new(&kinds, Modulation::Qam16, &"method = 'ep'".parse()?)?;
/// # let tones: Vec<C32> = (0..640).map(|n| Modulation::Qam16.points()[n * n % 13]).collect();
/// let symbols = Symbols { tones: &tones, channel: &[C32::ONE], noise: &[1e-3], pilots: &[] };
/// assert_eq!(compensator.process(&symbols)?.tones.len(), tones.len());
/// # Ok::<(), unclip::Error>(())
/// ```
pub struct SymbolCompensator {
    grid: ResourceGrid,
    /// Blocks are so many rows times a whole number, and the most that this is.
    unit: usize,
    units: usize,
    loader: Loader,
    corrector: Corrector,
    seen: Observation,
}

impl SymbolCompensator {
    /// For symbols that have a tone for each of `kinds`, from 16 to 32,768. Fails if the method cannot
    /// work on them.
    pub fn new(
        kinds: &[ToneKind],
        modulation: Modulation,
        options: &CompensationOptions,
    ) -> Result<Self> {
        Self::with_grid(
            &ResourceGrid::new(kinds.len(), kinds, &[modulation])?,
            options,
        )
    }

    /// The same for symbols that differ.
    pub fn with_grid(grid: &ResourceGrid, options: &CompensationOptions) -> Result<Self> {
        Self::build(grid, None, options)
    }

    /// The same for a channel whose impulse response lies within some `delays`, in samples. It is
    /// estimated from the pilots unless a start is given, and refitted in every pass.
    pub fn with_delays(
        grid: &ResourceGrid,
        delays: RangeInclusive<f64>,
        options: &CompensationOptions,
    ) -> Result<Self> {
        let (first, last, size) = (*delays.start(), *delays.end(), grid.fft_size() as f64);
        if !(-size <= first && first <= last && last <= size && last - first < size) {
            return Err(Error::setting(format!(
                "'delays' must rise by less than the {size} samples of a symbol, and lie within one \
                 of 0, unlike {first} and {last}"
            )));
        }
        Self::build(grid, Some(delays), options)
    }

    fn build(
        grid: &ResourceGrid,
        delays: Option<RangeInclusive<f64>>,
        options: &CompensationOptions,
    ) -> Result<Self> {
        if matches!(options.adc, AdcMethod::Bandlimited | AdcMethod::Spectrum) {
            tracing::warn!(
                "this 'adc' works on samples, and leaves tones alone: use ep, or demodulate"
            );
        }
        let (size, sparse) = (grid.fft_size(), &options.sparse);
        let (unit, tones) = match grid.period() * size {
            ..=MOST_PERIOD_TONES => (grid.period(), BLOCK_TONES),
            _ => (1, MOST_PERIOD_TONES),
        };
        let units = (tones / (unit * size)).max(1);
        // The papers' own forms take the channel without the distortion's gain.
        let given = match sparse.fit_gain.unwrap_or(sparse.form != Form::Paper) {
            _ if delays.is_some() => Given::Nothing,
            true => Given::Shape,
            false => Given::All,
        };
        let loader = Loader::new(grid, (units + 1) * unit, delays, given);
        Ok(Self {
            grid: grid.clone(),
            unit,
            units,
            corrector: Corrector::new(&loader.dimensions, options)?,
            seen: Observation::new(&loader.dimensions),
            loader,
        })
    }

    /// The tones that it was built for.
    pub fn grid(&self) -> &ResourceGrid {
        &self.grid
    }

    /// Whether it was built [with delays](Self::with_delays), and so needs no channel.
    pub fn has_delays(&self) -> bool {
        self.loader.has_delays()
    }

    /// Corrects `symbols`. The distortion is learnt afresh from each call, or from each 32,768 or
    /// so tones of a longer one, so give it a whole frame at a time.
    ///
    /// Fails if a slice has the wrong length, or a value that is not finite.
    pub fn process(&mut self, symbols: &Symbols<'_>) -> Result<Corrected> {
        let mut corrected = Corrected::default();
        for block in self.blocks(*symbols, None)? {
            corrected.append(block?);
        }
        Ok(corrected)
    }

    /// As [`Self::process`], but with any `priors`, and one block of symbols at a time.
    pub fn blocks<'a>(
        &'a mut self,
        symbols: Symbols<'a>,
        priors: Option<Priors<'a>>,
    ) -> Result<impl Iterator<Item = Result<Corrected>> + 'a> {
        symbols.check(self.grid.fft_size(), self.loader.has_delays())?;
        self.grid.rows_with(symbols.pilots.len())?;
        priors.map_or(Ok(()), |priors| priors.check(symbols.tones.len()))?;
        let (rows, unit) = (symbols.tones.len() / self.grid.fft_size(), self.unit);
        let units = (rows / unit).max(rows.min(1));
        let blocks = units.div_ceil(self.units);
        // The last block takes the rows that make no whole period.
        let edge = move |block| {
            if block < blocks {
                units * block / blocks * unit
            } else {
                rows
            }
        };
        Ok((0..blocks).map(move |block| {
            let rows = edge(block)..edge(block + 1);
            let scale = self.loader.load((&symbols, priors), rows, &mut self.seen)?;
            let block = (&mut self.seen, &Excerpt::default(), &mut Damage::default());
            Ok(self.corrector.run(block, scale, 0))
        }))
    }
}

impl fmt::Debug for SymbolCompensator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SymbolCompensator")
            .field("layout", self.loader.dimensions.layout())
            .field("modulation", &self.grid.modulation)
            .finish_non_exhaustive()
    }
}
