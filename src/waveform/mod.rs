//! The waveforms: the native one, defined in TOML, IEEE 802.11a/g/p/n/ac, and DVB-T.
//!
//! DVB-T is continuous. The other two come in frames that start alike, so one sync serves both. The
//! header names the payload's tones, and says whether it has training of its own.
//!
//! ```text
//! | short training, period 16 | prefix, long training twice | header | (training) | payload |
//! ```

mod bit_plan;
pub(crate) mod dvb_t;
mod field;
mod format;
mod header;
mod layout;
mod mapper;
mod mode;
mod native;
mod pattern;
mod schedule;
mod sequence;
mod wifi;

use std::fmt;
use std::path::Path;
use std::sync::{Arc, LazyLock, OnceLock};

pub(crate) use bit_plan::BitPlan;
pub use dvb_t::{GuardInterval, TransmissionMode};
pub(crate) use field::{FIELD_BITS, Field, HeaderSymbols};
pub(crate) use format::{Contents, Format, PacketSpan, Reading};
pub(crate) use header::Position;
pub use header::{Header, Phy, Place, Unsupported};
pub use layout::Layout;
pub(crate) use mapper::Mapper;
pub(crate) use mode::{Dimensions, Mode, Pilots, SecondAntenna, Symbol};
pub use native::{NativeSpec, Placement};
pub(crate) use pattern::{Lattice, Pattern};
pub(crate) use schedule::{BLOCKS_IN_FLIGHT, Schedule, Signalling};
pub use wifi::mac_header::MacAddress;
pub(crate) use wifi::mac_header::MacHeader;
#[cfg(feature = "runtime")]
pub(crate) use wifi::{channel, mac};

use crate::dsp::{C32, Fft, Grid, Modulation};
use crate::fec::{Block, Code};
use crate::{Error, Result, settings};

/// The period of the short training field, in samples.
pub(crate) const SHORT_PERIOD: usize = 16;

/// The symbols of the preamble's long training field.
pub(crate) const TRAINING_ROWS: usize = 2;

/// No frame is longer, which bounds the receiver's memory.
pub(crate) const MAX_FRAME_SAMPLES: usize = 1 << 17;

/// A waveform: its tones, preamble and frame format. Clones are cheap.
#[derive(Clone)]
pub struct Waveform(Arc<Shared>);

struct Shared {
    definition: Definition,
    preamble: Vec<C32>,
    dimensions: Dimensions,
}

/// All that a waveform's folder has to supply.
pub(crate) struct Definition {
    pub name: String,
    /// Samples over which one symbol fades into the next.
    pub window: usize,
    /// One period of the short training field, at unit power.
    pub short: [C32; SHORT_PERIOD],
    pub short_len: usize,
    /// The prefix of the long training field.
    pub long_prefix: usize,
    /// All have the same FFT size.
    pub modes: Vec<Arc<Mode>>,
    pub format: Box<dyn Format>,
}

impl Waveform {
    /// The built-in waveforms that carry any bytes in frames. [`load`](Self::load) also takes `dvb-t`.
    pub const PRESETS: &[&str] = Self::NAMES.split_last().unwrap().1;

    /// The names that [`load`](Self::load) takes for no file.
    pub(crate) const NAMES: &[&str] = &["wifi", "native256", "native64", "native1024", dvb_t::NAME];

    /// The sample rates of 802.11a/g and p, in samples per second, fastest first.
    pub const WIFI_RATES: [f64; 3] = [20e6, 10e6, 5e6];

    /// A preset (`native64`, `native256`, `native1024`, `wifi`, `dvb-t`), or a TOML file that holds a
    /// [`NativeSpec`].
    pub fn load(name_or_path: &str) -> Result<Self> {
        let path = Path::new(name_or_path);
        let presets: Vec<_> = Self::NAMES.iter().map(|&name| (name, name)).collect();
        // A file wins over a loose spelling of a preset.
        let exact = |name: &str| name.eq_ignore_ascii_case(name_or_path);
        match settings::choose("waveform", name_or_path, &presets) {
            Ok(name) if path.is_file() && !exact(name) => {}
            Ok(wifi::NAME) => return Ok(Self::wifi()),
            Ok(dvb_t::NAME) => return Ok(Self::dvb_t(Default::default(), Default::default())),
            Ok(name) => return Ok(Self::new(native::define(&NativeSpec::preset(name)?, name)?)),
            Err(unknown) if !path.is_file() && path.extension().is_none() => return Err(unknown),
            Err(_) => {}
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

    /// IEEE 802.11a/g/p, and 802.11n and 802.11ac with one stream in 20 MHz.
    pub fn wifi() -> Self {
        static WIFI: LazyLock<Waveform> = LazyLock::new(|| Waveform::new(wifi::define()));
        WIFI.clone()
    }

    /// DVB-T (ETSI EN 300 744). A transmitter sends this mode and guard, and a receiver finds any.
    pub fn dvb_t(mode: TransmissionMode, guard: GuardInterval) -> Self {
        static ALL: [[OnceLock<Waveform>; 4]; 2] = [const { [const { OnceLock::new() }; 4] }; 2];
        let define = || Waveform::new(dvb_t::define(mode, guard));
        ALL[mode as usize][guard as usize]
            .get_or_init(define)
            .clone()
    }

    pub(crate) fn new(definition: Definition) -> Self {
        let preamble = definition.preamble();
        let rows = |mode: &Arc<Mode>| mode.lead_rows() + mode.max_symbols;
        let dimensions = Dimensions {
            max_rows: definition.modes.iter().map(rows).fold(0, usize::max),
            modes: definition.modes.clone(),
        };
        Self(Arc::new(Shared {
            definition,
            dimensions,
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

    /// Whether this is DVB-T, whose data is an MPEG transport stream.
    pub fn is_dvb_t(&self) -> bool {
        self.name() == dvb_t::NAME
    }

    /// Whether symbols follow each other with no preamble and no gap.
    pub(crate) fn is_continuous(&self) -> bool {
        self.preamble().is_empty()
    }

    /// The tones of the preamble and the header. An 802.11n or 802.11ac payload has four more:
    /// see [`Frame::layout`](crate::receive::Frame::layout).
    pub fn layout(&self) -> &Layout {
        &self.first_mode().layout
    }

    /// The most data bytes that one frame can carry. For `wifi` that is a legacy frame.
    pub fn max_frame_bytes(&self, modulation: Modulation, code: Code) -> usize {
        self.room(&Header::new(modulation, code), None)
    }

    /// Data bits in each payload symbol. Times the symbol rate, that is the nominal bit rate.
    pub fn bits_per_symbol(&self, modulation: Modulation, code: Code) -> usize {
        code.codec()
            .data_bits(self.first_mode().symbol_bits(modulation))
    }

    /// The power in the stronger of the next two channels over that in its own, in dB, each measured as
    /// wide as the signal is. `power_in` takes a band in cycles per sample of the waveform.
    pub(crate) fn adjacent_db(&self, power_in: impl Fn([f64; 2]) -> Option<f64>) -> Option<f64> {
        let spacing = if self.is_dvb_t() {
            dvb_t::OVERSAMPLING.recip()
        } else {
            1.0
        };
        let (low, high) = self.layout().band();
        let channel = |side: f64| power_in([low, high].map(|edge| edge + side * spacing));
        let beside = [-1.0, 1.0]
            .into_iter()
            .filter_map(channel)
            .reduce(f64::max)?;
        Some(10.0 * (beside / channel(0.0)?).log10()).filter(|db| db.is_finite())
    }

    /// The nominal rate of a payload, in data bits a sample.
    pub(crate) fn bit_rate(&self, header: &Header) -> f64 {
        let mode = self.mode(header);
        let symbol_bits = mode.symbol_bits(header.modulation);
        header.code.codec().data_bits(symbol_bits) as f64 / mode.layout.symbol_len() as f64
    }

    /// The most data bytes in a frame of this kind, cut into packets of `packet_bytes`.
    pub(crate) fn room(&self, header: &Header, packet_bytes: Option<usize>) -> usize {
        let (format, mode) = (self.format(), self.mode(header));
        let symbol_bits = mode.symbol_bits(header.modulation);
        let bits = header.code.codec().capacity(mode.max_symbols, symbol_bits);
        let length = (bits / 8).saturating_sub(format.overhead());
        format.room(header, length.min(format.max_length()), packet_bytes)
    }

    pub(crate) fn definition(&self) -> &Definition {
        &self.0.definition
    }

    pub(crate) fn format(&self) -> &dyn Format {
        &*self.definition().format
    }

    pub(crate) fn modes(&self) -> &[Arc<Mode>] {
        &self.definition().modes
    }

    /// The mode of the preamble and the header.
    pub(crate) fn first_mode(&self) -> &Arc<Mode> {
        &self.modes()[0]
    }

    /// The mode of a frame's payload.
    pub(crate) fn mode(&self, header: &Header) -> &Arc<Mode> {
        &self.modes()[self.format().mode(header)]
    }

    /// The tones of the mode that has the most.
    pub(crate) fn widest_layout(&self) -> &Layout {
        let layouts = self.modes().iter().map(|mode| &mode.layout);
        let widest = layouts.max_by_key(|layout| layout.sounded_count());
        widest.unwrap_or(self.layout())
    }

    /// One for each symbol of the cycle.
    pub(crate) fn plans(&self, header: &Header) -> &[BitPlan] {
        let mode = self.mode(header);
        let plan = |symbol| BitPlan::new(self.format(), mode, header, symbol);
        mode.tables.plans[header.modulation as usize * Code::all().count() + header.code as usize]
            .get_or_init(|| (0..mode.cycle.len().max(1)).map(plan).collect())
    }

    /// Both training fields, at unit power.
    pub(crate) fn preamble(&self) -> &[C32] {
        &self.0.preamble
    }

    /// The most rows in a received frame.
    pub(crate) fn max_rows(&self) -> usize {
        self.dimensions().max_rows
    }

    pub(crate) fn dimensions(&self) -> &Dimensions {
        &self.0.dimensions
    }

    /// Room for the longest body, padded to the end of its last symbols.
    pub(crate) fn max_padded_body(&self) -> usize {
        let format = self.format();
        format.max_length() + format.overhead() + BitPlan::max_slots(self.layout()) / 2 + 16
    }

    /// Room for the code's outputs for the longest body. No code has more than two a data bit.
    pub(crate) fn max_outputs(&self) -> usize {
        16 * self.max_padded_body()
    }

    /// The size of a frame's body, for its code.
    pub(crate) fn block(&self, header: &Header) -> Block {
        let (format, mode) = (self.format(), self.mode(header));
        Block {
            data_bits: 8 * (header.length + format.overhead()) + header.spare_bits,
            symbol_bits: mode.symbol_bits(header.modulation),
            group: mode.group(),
            spread: format.spreads_words().then_some(header.modulation.bits()),
            divisible: header.aggregated,
            before: header.position.before,
        }
    }

    pub(crate) fn payload_symbols(&self, header: &Header) -> usize {
        header.code.codec().symbols(self.block(header))
    }

    /// Fills the symbols between the preamble and the payload, from `first_row` on.
    pub(crate) fn write_header(&self, header: &Header, tones: &mut Grid, first_row: usize) {
        for symbol in 0..self.mode(header).opening_symbols {
            tones[first_row + symbol].fill(C32::ZERO);
        }
        self.format().write_header(self, header, tones, first_row);
    }
}

impl Definition {
    /// A signal of one `mode`, with no preamble.
    pub fn continuous(name: &str, mode: Mode, format: Box<dyn Format>) -> Self {
        Self {
            name: name.into(),
            window: 0,
            short: [C32::ZERO; SHORT_PERIOD],
            short_len: 0,
            long_prefix: 0,
            modes: vec![Arc::new(mode)],
            format,
        }
    }

    fn preamble(&self) -> Vec<C32> {
        if self.modes[0].training.rows() == 0 {
            return Vec::new();
        }
        let Mode {
            layout, training, ..
        } = &*self.modes[0];
        let size = layout.fft_size();
        let mut long = vec![C32::ZERO; size];
        layout.synthesize(&mut Fft::new(size), &training[0], &mut long);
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
        let scale = self.power.sqrt().recip();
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
