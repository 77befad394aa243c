//! Compensation for an OFDM receiver of one's own: tones in, tones out.

mod gain;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::engine::Engine;
use super::ledger::{Book, Ledger};
use super::{CompensationOptions, Effort, Form};
use crate::dsp::{C32, Grid, Modulation};
use crate::error::within;
use crate::receive::{Damage, Excerpt, Observation};
use crate::waveform::{Dimensions, Layout, MAX_FRAME_SAMPLES, Mode, Pattern, Pilots};
use crate::{Error, Result};
use gain::CommonGain;

/// What each tone of a symbol carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ToneKind {
    /// A point of the constellation.
    Data,
    /// A value that the receiver knows.
    Pilot,
    /// Nothing, inside the band, so that the receiver can measure the distortion there.
    Reserved,
    /// Nothing: a guard, or the tone at DC.
    Empty,
}

/// OFDM symbols as a receiver has them after its FFT: `tones = channel * sent + noise`.
///
/// Each slice holds symbol after symbol, lowest frequency first, so that DC is tone `fft_size / 2`.
/// What was `sent` is on the scale of a unit-power constellation.
#[derive(Clone, Copy, Debug)]
pub struct Symbols<'a> {
    /// The received tones, of any number of symbols.
    pub tones: &'a [C32],
    /// One gain for all, one for each tone of a symbol, or one for each of `tones`. It is 1 for
    /// equalized tones, and 0 where a tone was not observed. It may leave out the gain that the
    /// distortion puts on all tones alike.
    pub channel: &'a [C32],
    /// The noise's complex variance, in any of the same three shapes.
    pub noise: &'a [f32],
    /// The values of the pilots, for one symbol or for several that then repeat.
    pub pilots: &'a [C32],
}

/// Estimates of the tones that were sent, in the order of [`Symbols::tones`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Corrected {
    /// Equalized and unbiased: never sliced or pulled towards the constellation.
    pub tones: Vec<C32>,
    /// The complex variance of each one's error.
    pub variances: Vec<f32>,
}

/// Undoes the transmitter's distortion in symbols from any OFDM receiver. It needs no preamble,
/// frame format or code.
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
    dimensions: Dimensions,
    patterns: Arc<[Pattern]>,
    engine: Engine,
    book: Book,
    /// `None` for the papers' own forms, which take the channel without it.
    gain: Option<CommonGain>,
    seen: Observation,
    received: Grid,
    channel: Grid,
}

impl SymbolCompensator {
    /// For symbols that have a tone for each of `kinds`, from 16 to 32,768. Fails if the method cannot
    /// work on them.
    pub fn new(
        kinds: &[ToneKind],
        modulation: Modulation,
        options: &CompensationOptions,
    ) -> Result<Self> {
        let size = kinds.len();
        within("the tones in a symbol", size, 16..=32768)?;
        let columns = |kind| (0..size).filter(|&at| kinds[at] == kind).collect();
        let [data, pilots, reserved] =
            [ToneKind::Data, ToneKind::Pilot, ToneKind::Reserved].map(columns);
        let layout = Layout::new(size, 0, data, pilots, reserved);
        if layout.data().is_empty() {
            return Err(Error::setting("a symbol needs at least one data tone"));
        }
        let mode = Mode::continuous(layout, Pilots::new(Vec::new(), 0));
        let patterns = Arc::clone(mode.patterns(modulation));
        let dimensions = Dimensions {
            modes: vec![Arc::new(mode)],
            max_rows: MAX_FRAME_SAMPLES / size,
        };
        let sparse = &options.sparse;
        let fits_gain = sparse.fit_gain.unwrap_or(sparse.form != Form::Paper);
        Ok(Self {
            patterns,
            engine: Engine::new(&dimensions, options)?,
            book: Book::new(&dimensions, true),
            gain: fits_gain.then(|| CommonGain::new(&dimensions)),
            seen: Observation::new(&dimensions),
            received: dimensions.grid(),
            channel: dimensions.grid(),
            dimensions,
        })
    }

    /// Corrects `symbols`. The distortion is learnt afresh from each call, or from each 100,000 or
    /// so tones of a longer one, so give it a whole frame at a time.
    ///
    /// Fails if a slice has the wrong length, or a value that is not finite.
    pub fn process(&mut self, symbols: &Symbols<'_>) -> Result<Corrected> {
        let layout = self.dimensions.layout();
        let size = layout.fft_size();
        symbols.check(size, layout.pilots().len())?;
        let rows = symbols.tones.len() / size;
        let batches = rows.div_ceil(self.dimensions.max_rows);
        let mut corrected = Corrected::default();
        for batch in 0..batches {
            let batch = rows * batch / batches..rows * (batch + 1) / batches;
            self.load(symbols, batch.clone());
            self.compensate();
            let estimate = match self.book.is_improved {
                true => &self.book.best.tones,
                false => &self.seen.equalized,
            };
            for row in 0..batch.len() {
                let variances = (0..size).map(|column| estimate.variance(row, column));
                corrected.variances.extend(variances);
                corrected.tones.extend(&estimate.tones()[row][..size]);
            }
        }
        Ok(corrected)
    }

    fn compensate(&mut self) {
        let (seen, book) = (&mut self.seen, &mut self.book);
        let mut run = |seen: &Observation, book: &mut Book| {
            let mut ledger = Ledger {
                book,
                payload: None,
            };
            let block = (seen, &Excerpt::default(), &mut Damage::default());
            self.engine.run(block, None, &mut ledger, Effort::Full);
            ledger.close(seen);
        };
        let Some(gain) = &mut self.gain else {
            return run(seen, book);
        };
        gain.fit(seen);
        run(seen, book);
        // Compensated tones show the gain better. If they correct it, the method runs once more.
        if book.is_improved
            && let Some(step) = gain.residual(&seen.map, &book.best.tones)
        {
            gain.set(seen, seen.channel.gains[0] * step);
            run(seen, book);
        }
    }

    /// Fills the block. Dividing each tone and its gain by its noise's rms leaves noise of
    /// variance 1 everywhere, whatever the caller's scale.
    fn load(&mut self, symbols: &Symbols<'_>, rows: Range<usize>) {
        let layout = self.dimensions.layout();
        let (size, pilots) = (layout.fft_size(), layout.pilots().len());
        let is_steady = symbols.channel.len().max(symbols.noise.len()) <= size;
        self.received.set_rows(rows.len());
        self.channel.set_rows(rows.len());
        for (row, symbol) in rows.clone().enumerate() {
            for column in 0..size {
                let at = symbol * size + column;
                let gain = symbols.channel[at % symbols.channel.len()];
                let least = (LEAST_NOISE_RMS * gain.norm()).max(f32::MIN_POSITIVE.sqrt());
                let rms = symbols.noise[at % symbols.noise.len()].sqrt().max(least);
                let is_observed = gain != C32::ZERO;
                self.channel[row][column] = gain / rms;
                self.received[row][column] = match is_observed {
                    true => symbols.tones[at] / rms,
                    false => C32::ZERO,
                };
            }
        }
        let values = symbols.pilots.iter().cycle().skip(rows.start * pilots);
        let values = values.take(rows.len() * pilots).copied().collect();
        let mode = Mode::continuous(layout.clone(), Pilots::new(values, pilots));
        let seen = &mut self.seen;
        seen.map.set(&Arc::new(mode), &self.patterns, rows.len());
        seen.give(&self.received, &self.channel[0], 1.0);
        if !is_steady {
            let response = &mut seen.channel.response;
            response.set_rows(rows.len());
            response.flat_mut().copy_from_slice(self.channel.flat());
            seen.equalize();
        }
    }
}

/// The rounding of `f32` tones is about this, so no noise is taken to be less.
const LEAST_NOISE_RMS: f32 = 1e-6;

impl Symbols<'_> {
    fn check(&self, size: usize, pilots: usize) -> Result<()> {
        let count = self.tones.len();
        let refuse = |problem: String| Err(Error::setting(problem));
        if !count.is_multiple_of(size) {
            return refuse(format!(
                "{count} tones are no whole number of symbols of {size}"
            ));
        }
        for (key, len) in [("channel", self.channel.len()), ("noise", self.noise.len())] {
            if ![1, size, count].contains(&len) {
                return refuse(format!(
                    "'{key}' needs 1, {size} or {count} values, not {len}"
                ));
            }
        }
        let given = self.pilots.len();
        if !given.is_multiple_of(pilots) || (given == 0 && pilots > 0) {
            return refuse(format!(
                "{pilots} pilots need {pilots} values a symbol, not {given} in all"
            ));
        }
        let complex = [
            ("tones", self.tones),
            ("channel", self.channel),
            ("pilots", self.pilots),
        ];
        for (key, values) in complex {
            if let Some(bad) = values.iter().find(|value| !value.norm_sqr().is_finite()) {
                return refuse(format!("'{key}' must be finite and below 1e19, not {bad}"));
            }
        }
        match self
            .noise
            .iter()
            .find(|noise| !(0.0..f32::INFINITY).contains(*noise))
        {
            Some(bad) => refuse(format!("'noise' is a variance, so it cannot be {bad}")),
            None => Ok(()),
        }
    }
}

impl fmt::Debug for SymbolCompensator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SymbolCompensator")
            .field("layout", self.dimensions.layout())
            .field("modulation", &self.patterns[0].lattices[0].modulation)
            .finish_non_exhaustive()
    }
}
