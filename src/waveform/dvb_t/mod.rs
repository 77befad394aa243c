//! DVB-T (ETSI EN 300 744). Clause numbers are that standard's.
//!
//! Its constellations are those of 802.11 turned by half a circle. So the pilots and the TPS are
//! turned too, and the whole signal is the standard's with its sign changed, which no receiver can tell.

mod carriers;
mod interleaver;
mod p1;
mod parts;
mod tps;
mod transport;

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Definition, Format, Header, Mode, Schedule, Waveform};
use crate::dsp::{Grid, Modulation};
use crate::fec::Code;
use crate::{Error, Result, settings};
use interleaver::Interleaver;
use parts::Parts;
use tps::Parameters;
#[cfg(feature = "runtime")]
pub(crate) use transport::is_null;
pub(crate) use transport::{
    GROUP, Multiplexer, PACKET, SPAN, SYNC, Stretch, Word, disperse, make_packets, outer_place,
};

pub(super) const NAME: &str = "dvb-t";

/// The symbols of a frame, and of a superframe, which starts with a packet's first bit.
pub(crate) const FRAME: usize = 68;
const SUPERFRAME: usize = 4 * FRAME;

/// The seven packets that a UDP datagram usually holds.
pub(crate) const DATAGRAM: usize = 7 * PACKET;

/// The sample rate over the channel's width.
pub(crate) const OVERSAMPLING: f64 = 8.0 / 7.0;

/// The widths of a broadcaster's channel in Hz, the usual one first.
pub(crate) const BROADCAST_WIDTHS: [f64; 4] = [8e6, 7e6, 6e6, 5e6];

/// In the order of their numbers in the TPS.
const MODULATIONS: [Modulation; 3] = [Modulation::Qpsk, Modulation::Qam16, Modulation::Qam64];
const CODES: [Code; 5] = [
    Code::Half,
    Code::TwoThirds,
    Code::ThreeQuarters,
    Code::FiveSixths,
    Code::SevenEighths,
];

/// The size of DVB-T's symbols.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[non_exhaustive]
pub enum TransmissionMode {
    /// 1705 carriers in an FFT of 2048.
    #[default]
    #[serde(rename = "2k")]
    TwoK,
    /// 6817 carriers in an FFT of 8192.
    #[serde(rename = "8k")]
    EightK,
}

/// The length of DVB-T's cyclic prefix, as a share of the FFT.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[non_exhaustive]
pub enum GuardInterval {
    /// 1/32.
    #[default]
    #[serde(rename = "1/32")]
    ThirtySecond,
    /// 1/16.
    #[serde(rename = "1/16")]
    Sixteenth,
    /// 1/8.
    #[serde(rename = "1/8")]
    Eighth,
    /// 1/4.
    #[serde(rename = "1/4")]
    Quarter,
}

const MODES: [(&str, TransmissionMode); 2] = [
    ("2k", TransmissionMode::TwoK),
    ("8k", TransmissionMode::EightK),
];
const GUARDS: [(&str, GuardInterval); 4] = [
    ("1/32", GuardInterval::ThirtySecond),
    ("1/16", GuardInterval::Sixteenth),
    ("1/8", GuardInterval::Eighth),
    ("1/4", GuardInterval::Quarter),
];

impl FromStr for TransmissionMode {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        settings::choose("mode", text, &MODES)
    }
}

impl FromStr for GuardInterval {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        settings::choose("guard", text, &GUARDS)
    }
}

impl fmt::Display for TransmissionMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(MODES[*self as usize].0)
    }
}

impl fmt::Display for GuardInterval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(GUARDS[*self as usize].0)
    }
}

/// The mode and the guard of `waveform`, if it is DVB-T.
pub(crate) fn shape(waveform: &Waveform) -> Option<(TransmissionMode, GuardInterval)> {
    let (size, prefix) = (waveform.layout().fft_size(), waveform.layout().prefix());
    waveform.is_dvb_t().then(|| {
        let guard = GUARDS[(32 * prefix / size).ilog2() as usize].1;
        (MODES[usize::from(size > 2048)].1, guard)
    })
}

/// The sample rate of the usual channel, if `waveform` is DVB-T.
pub(crate) fn usual_rate(waveform: &Waveform) -> Option<f64> {
    waveform
        .is_dvb_t()
        .then_some(BROADCAST_WIDTHS[0] * OVERSAMPLING)
}

/// The bits of the transport stream in each sample.
pub(crate) fn stream_bits(waveform: &Waveform, header: &Header) -> f64 {
    waveform.bit_rate(header) * PACKET as f64 / size_of::<Word>() as f64
}

pub(super) fn define(mode: TransmissionMode, guard: GuardInterval) -> Definition {
    let size = [2048, 8192][mode as usize];
    let mut symbols = carriers::mode(size, (size / 32) << guard as usize);
    symbols.max_symbols = parts::most_rows(size);
    let format = DvbT {
        mode,
        guard,
        max_length: symbols.max_symbols * symbols.symbol_bits(Modulation::Qam64) / 8,
        interleaver: Interleaver::of(mode),
    };
    Definition::continuous(NAME, symbols, Box::new(format))
}

struct DvbT {
    mode: TransmissionMode,
    guard: GuardInterval,
    max_length: usize,
    interleaver: &'static Interleaver,
}

impl Format for DvbT {
    fn write_header(&self, waveform: &Waveform, header: &Header, tones: &mut Grid, _: usize) {
        let parameters = Parameters {
            mode: self.mode,
            guard: self.guard,
            modulation: header.modulation,
            code: header.code,
        };
        for row in 0..tones.rows() {
            let symbol = (header.position.symbol + row) % SUPERFRAME;
            let sign = parameters.sign(symbol);
            for (column, reference) in carriers::signalling(waveform.first_mode()) {
                tones[row][column] = (sign * reference).into();
            }
        }
    }

    fn kin(&self) -> Vec<Waveform> {
        let guards = |(_, mode)| GUARDS.map(|(_, guard)| Waveform::dvb_t(mode, guard));
        MODES.into_iter().flat_map(guards).collect()
    }

    fn schedule(&self) -> Option<Box<dyn Schedule>> {
        Some(Box::<Parts>::default())
    }

    fn supports(&self, header: &Header) -> bool {
        MODULATIONS.contains(&header.modulation) && CODES.contains(&header.code)
    }

    fn interleave(&self, _: &Mode, header: &Header, bit: (usize, usize)) -> usize {
        self.interleaver.position(header, bit)
    }

    fn max_length(&self) -> usize {
        self.max_length
    }

    /// A transmitter takes up to so much at a time, which makes fewer symbols than a block has.
    fn room(&self, _: &Header, _: usize, _: Option<usize>) -> usize {
        32 * PACKET
    }
}
