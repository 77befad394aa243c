//! The waveforms: the native one, defined in TOML, and IEEE 802.11a/g/p.
//!
//! Every frame has one shape, so one receiver serves both:
//!
//! ```text
//! | short training, period 16 | prefix, long training twice | header symbols | payload symbols |
//! ```

mod bit_plan;
mod format;
#[cfg(test)]
mod header_properties;
mod layout;
mod mapper;
mod native;
mod sequence;
mod wifi;

use std::fmt;
use std::path::Path;
use std::sync::{Arc, OnceLock};

pub(crate) use bit_plan::BitPlan;
pub(crate) use format::{Format, HEADER_BYTES};
pub use format::{Header, Place};
pub use layout::Layout;
pub(crate) use mapper::Mapper;
pub use native::{NativeSpec, Placement};

use crate::dsp::{Aligned, C32, Fft, Modulation};
use crate::fec::{Code, TAIL_BITS};
use crate::{Error, Result, settings};

/// The period of the short training field, in samples.
pub(crate) const SHORT_PERIOD: usize = 16;

/// The long training symbols, which are the first rows of a received frame's grids.
pub(crate) const TRAINING_ROWS: usize = 2;

/// No frame is longer, which bounds the receiver's memory.
pub(crate) const MAX_FRAME_SAMPLES: usize = 1 << 17;

/// Room that is set aside for a frame's saturated values: half of those in the longest.
pub(crate) const USUAL_MARKS: usize = MAX_FRAME_SAMPLES;

/// A waveform: its tones, preamble and frame format. Clones are cheap.
#[derive(Clone)]
pub struct Waveform(Arc<Shared>);

struct Shared {
    definition: Definition,
    /// Built when first used, by modulation and code.
    plans: Vec<OnceLock<BitPlan>>,
    pilot_row: Aligned<f32>,
    preamble: Vec<C32>,
}

/// All that a waveform's folder has to supply.
pub(crate) struct Definition {
    pub name: String,
    pub layout: Layout,
    /// Samples over which one symbol fades into the next.
    pub window: usize,
    /// One period of the short training field, at unit power.
    pub short: [C32; SHORT_PERIOD],
    pub short_len: usize,
    /// The prefix of the long training field.
    pub long_prefix: usize,
    /// The long training symbol, as a padded row.
    pub training: Aligned<C32>,
    /// The value of each pilot, before the symbol's polarity.
    pub pilot_signs: Vec<f32>,
    /// For each data tone of each header symbol: the coded bit that it carries, and its sign.
    pub header_map: Vec<(usize, f32)>,
    pub format: Box<dyn Format>,
}

impl Waveform {
    /// The names that [`load`](Self::load) takes for no file.
    pub const PRESETS: &[&str] = &["wifi", "native256", "native64", "native1024"];

    /// The sample rates of 802.11a/g and p, in samples per second, fastest first.
    pub const WIFI_RATES: [f64; 3] = [20e6, 10e6, 5e6];

    /// A preset (`native64`, `native256`, `native1024`, `wifi`), or a TOML file that holds a
    /// [`NativeSpec`].
    pub fn load(name_or_path: &str) -> Result<Self> {
        if name_or_path.eq_ignore_ascii_case("wifi") {
            return Ok(Self::wifi());
        }
        let path = Path::new(name_or_path);
        let preset = NativeSpec::preset(name_or_path);
        if preset.is_ok() || !(path.is_file() || path.extension().is_some()) {
            return Ok(Self::new(native::define(
                &preset?,
                &name_or_path.to_lowercase(),
            )?));
        }
        let definition = native::define(&settings::load(path)?, name_or_path);
        Ok(Self::new(
            definition.map_err(|error| Error::file(path, error.to_string()))?,
        ))
    }

    /// A variant of the native waveform.
    pub fn native(spec: &NativeSpec) -> Result<Self> {
        Ok(Self::new(native::define(
            spec,
            &format!("native, {} tones", spec.fft_size),
        )?))
    }

    /// The tones of `spec` alone, for experiments at symbol level. It may have no pilots and no
    /// prefix, and then cannot carry frames.
    pub(crate) fn bare(spec: &NativeSpec) -> Result<Self> {
        Ok(Self::new(native::define_bare(
            spec,
            &format!("{} tones", spec.fft_size),
        )?))
    }

    /// IEEE 802.11a/g/p.
    pub fn wifi() -> Self {
        Self::new(wifi::define())
    }

    fn new(definition: Definition) -> Self {
        let layout = &definition.layout;
        let mut pilot_row = Aligned::new(layout.stride());
        for (&column, &sign) in layout.pilots().iter().zip(&definition.pilot_signs) {
            pilot_row[column] = sign;
        }
        let plans = Modulation::all()
            .flat_map(|_| Code::all())
            .map(|_| OnceLock::new())
            .collect();
        let preamble = definition.preamble();
        Self(Arc::new(Shared {
            definition,
            plans,
            pilot_row,
            preamble,
        }))
    }

    /// The preset's name, or the file's.
    pub fn name(&self) -> &str {
        &self.definition().name
    }

    /// Whether this is IEEE 802.11.
    pub fn is_wifi(&self) -> bool {
        self.name() == wifi::NAME
    }

    /// The tones.
    pub fn layout(&self) -> &Layout {
        &self.definition().layout
    }

    /// The most data bytes that one frame can carry.
    pub fn max_frame_bytes(&self, modulation: Modulation, code: Code) -> usize {
        let format = self.format();
        let symbols = self.max_rows() - self.lead_rows();
        let bits = symbols * BitPlan::data_bits(self.layout(), modulation, code);
        let length = (bits.saturating_sub(tail_bits(code)) / 8).saturating_sub(format.overhead());
        length
            .min(format.max_length())
            .saturating_sub(format.wrapping())
    }

    /// Data bits in each payload symbol. Times the symbol rate, that is the nominal bit rate.
    pub fn bits_per_symbol(&self, modulation: Modulation, code: Code) -> usize {
        BitPlan::data_bits(self.layout(), modulation, code)
    }

    pub(crate) fn definition(&self) -> &Definition {
        &self.0.definition
    }

    pub(crate) fn format(&self) -> &dyn Format {
        &*self.definition().format
    }

    pub(crate) fn plan(&self, modulation: Modulation, code: Code) -> &BitPlan {
        self.0.plans[modulation as usize * Code::all().count() + code as usize]
            .get_or_init(|| BitPlan::new(self.format(), self.layout(), modulation, code))
    }

    /// Both training fields, at unit power.
    pub(crate) fn preamble(&self) -> &[C32] {
        &self.0.preamble
    }

    /// The pilots as a padded row, before the symbol's [polarity](Self::polarity).
    pub(crate) fn pilot_row(&self) -> &[f32] {
        &self.0.pilot_row
    }

    /// The sign of the pilots in a symbol, counted from the first header symbol.
    pub(crate) fn polarity(symbol: usize) -> f32 {
        sequence::polarity(symbol)
    }

    pub(crate) fn header_symbols(&self) -> usize {
        self.definition().header_map.len() / self.layout().data().len()
    }

    /// The training and header symbols, which a receiver knows once it has read the header.
    pub(crate) fn lead_rows(&self) -> usize {
        TRAINING_ROWS + self.header_symbols()
    }

    /// The most symbols in a frame, training included.
    pub(crate) fn max_rows(&self) -> usize {
        TRAINING_ROWS + (MAX_FRAME_SAMPLES - self.preamble().len()) / self.layout().symbol_len()
    }

    /// The length of a frame's body, in bytes.
    pub(crate) fn body_len(&self, header: &Header) -> usize {
        header.length + self.format().overhead()
    }

    /// Room for the longest body, padded to the end of its last symbol.
    pub(crate) fn max_padded_body(&self) -> usize {
        let format = self.format();
        format.max_length() + format.overhead() + BitPlan::max_slots(self.layout()) / 8 + 16
    }

    pub(crate) fn payload_symbols(&self, header: &Header) -> usize {
        let bits = 8 * self.body_len(header) + tail_bits(header.code);
        bits.div_ceil(self.bits_per_symbol(header.modulation, header.code))
    }
}

fn tail_bits(code: Code) -> usize {
    if code == Code::None { 0 } else { TAIL_BITS }
}

impl Definition {
    fn preamble(&self) -> Vec<C32> {
        let size = self.layout.fft_size();
        let mut long = vec![C32::ZERO; size];
        self.layout
            .synthesize(&mut Fft::new(size), &self.training[..size], &mut long);
        let short = self.short.iter().cycle().take(self.short_len);
        let long = long.iter().cycle().skip(size - self.long_prefix);
        short
            .chain(long.take(self.long_prefix + TRAINING_ROWS * size))
            .copied()
            .collect()
    }
}

impl Layout {
    /// The samples of one symbol without its prefix, scaled so that unit tones give unit power.
    pub(crate) fn synthesize(&self, fft: &mut Fft, tones: &[C32], samples: &mut [C32]) {
        let scale = (self.active() as f32).sqrt().recip();
        let (negative, positive) = tones.split_at(self.centre());
        for (bin, tone) in samples.iter_mut().zip(positive.iter().chain(negative)) {
            *bin = tone * scale;
        }
        fft.inverse(samples);
    }
}

/// One period of the signal with the given harmonics of 1/16 of the rate, at unit power.
fn short_period(harmonics: &[(i32, C32)]) -> [C32; SHORT_PERIOD] {
    let power: f32 = harmonics.iter().map(|(_, value)| value.norm_sqr()).sum();
    std::array::from_fn(|n| {
        let angle = |k: i32| std::f32::consts::TAU * (k * n as i32 % 16) as f32 / 16.0;
        let parts = harmonics
            .iter()
            .map(|&(k, value)| value * C32::cis(angle(k)));
        parts.sum::<C32>() / power.sqrt()
    })
}

impl Default for Waveform {
    /// `native256`.
    fn default() -> Self {
        Self::load("native256").expect("the presets are valid")
    }
}

impl fmt::Debug for Waveform {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Waveform").field(&self.name()).finish()
    }
}
