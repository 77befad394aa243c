//! What a frame says about itself.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::dsp::Modulation;
use crate::fec::Code;
use crate::{Error, Result, settings};

/// What a frame says about itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    /// The payload's constellation.
    pub modulation: Modulation,
    /// The payload's code.
    pub code: Code,
    /// The payload's length in bytes. For `wifi` that is the PSDU: one packet with its FCS, or a
    /// whole aggregate.
    pub length: usize,
    /// Where the payload belongs in its transfer. `wifi` does not say.
    pub place: Option<Place>,
    /// Which generation of 802.11 sent it. Native frames have none.
    pub phy: Option<Phy>,
    /// Whether the payload's symbols have the short guard interval, of half the usual length.
    pub short_guard: bool,
    /// Whether two antennas sent it, with Alamouti's space-time block code.
    pub stbc: bool,
    /// Whether the payload is a row of packets, each with a check of its own (an A-MPDU).
    pub aggregated: bool,
    /// Whether its packets are an erasure code's, and not the user's data. A receiver of 802.11 learns
    /// that only from each packet.
    pub(crate) is_coded: bool,
    /// Whether the channel may jump from tone to tone, as a beamformer can make it.
    pub(crate) jagged: bool,
    /// Bits that are coded after the last whole byte.
    pub(super) spare_bits: usize,
    /// The length before padding, which only a transmitter knows.
    pub(super) unpadded: usize,
    pub(crate) position: Position,
}

/// Where a block of symbols lies in a continuous signal. For a burst it is all zeros.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Position {
    /// How many blocks were received before it.
    pub number: u64,
    /// The first row's place in the signal's longest period.
    pub symbol: usize,
    /// The first rows, which the block before had too.
    pub overlap: usize,
    /// Whether the block ends one of the signal's frames, or the signal.
    pub closes: bool,
    /// The last byte that was coded before it, which only a transmitter knows.
    pub before: u8,
    /// The number that the transmitter goes by, once it has been heard.
    pub cell_id: Option<u16>,
}

impl Header {
    /// The header of a native frame, before its payload is known.
    pub(crate) fn new(modulation: Modulation, code: Code) -> Self {
        Self {
            modulation,
            code,
            ..Self::default()
        }
    }

    /// The modulation and coding scheme of an 802.11n or 802.11ac frame.
    pub fn mcs(&self) -> Option<u8> {
        self.phy?.mcs(self.modulation, self.code)
    }
}

/// The kind of frame, such as `ht MCS 7, qam64, code 5/6, short guard`.
impl fmt::Display for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((phy, mcs)) = self.phy.zip(self.mcs()) {
            write!(f, "{phy} MCS {mcs}, ")?;
        }
        write!(f, "{}, code {}", self.modulation, self.code)?;
        let options = [
            (self.short_guard, "short guard"),
            (self.stbc, "STBC"),
            (self.aggregated, "aggregated"),
        ];
        let mut chosen = options.iter().filter(|option| option.0);
        chosen.try_for_each(|option| write!(f, ", {}", option.1))
    }
}

/// Where a frame's data belongs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// Tells one transfer from another.
    pub transfer: u16,
    /// The position of the frame's first byte, below 2^40.
    pub offset: u64,
    /// Whether the transfer ends with this frame.
    pub last: bool,
}

impl Place {
    /// The place of the data that starts `offset` bytes into a transfer.
    pub fn new(transfer: u16, offset: u64, last: bool) -> Self {
        Self {
            transfer,
            offset,
            last,
        }
    }

    /// Moves on by so many `bytes` of a stream that has no end.
    #[cfg(feature = "runtime")]
    pub(crate) fn advance(&mut self, bytes: usize) {
        self.offset = (self.offset + bytes as u64) % (1 << 40);
    }
}

/// A generation of 802.11's OFDM physical layer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Phy {
    /// 802.11a, g and p.
    #[default]
    Legacy,
    /// 802.11n, in its mixed format.
    Ht,
    /// 802.11ac.
    Vht,
}

const NAMES: [(&str, Phy); 3] = [("legacy", Phy::Legacy), ("ht", Phy::Ht), ("vht", Phy::Vht)];

/// The schemes of one stream in 20 MHz (tables 19-27 and 21-30).
const SCHEMES: [(Modulation, Code); 9] = [
    (Modulation::Bpsk, Code::Half),
    (Modulation::Qpsk, Code::Half),
    (Modulation::Qpsk, Code::ThreeQuarters),
    (Modulation::Qam16, Code::Half),
    (Modulation::Qam16, Code::ThreeQuarters),
    (Modulation::Qam64, Code::TwoThirds),
    (Modulation::Qam64, Code::ThreeQuarters),
    (Modulation::Qam64, Code::FiveSixths),
    (Modulation::Qam256, Code::ThreeQuarters),
];

impl Phy {
    /// The name that flags and files use.
    pub fn name(self) -> &'static str {
        NAMES[self as usize].0
    }

    /// The modulation and code that `mcs` stands for, if this generation has it.
    pub fn scheme(self, mcs: u8, ldpc: bool) -> Option<(Modulation, Code)> {
        let &(modulation, code) = self.schemes().get(usize::from(mcs))?;
        Some((modulation, code.with_ldpc(ldpc)?))
    }

    pub(super) fn mcs(self, modulation: Modulation, code: Code) -> Option<u8> {
        let scheme = (modulation, code.with_ldpc(false)?);
        Some(self.schemes().iter().position(|&entry| entry == scheme)? as u8)
    }

    pub(crate) fn schemes(self) -> &'static [(Modulation, Code)] {
        &SCHEMES[..[0, 8, 9][self as usize]]
    }
}

impl FromStr for Phy {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        settings::choose("phy", text, &NAMES)
    }
}

impl fmt::Display for Phy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A kind of frame that the receiver recognises but cannot decode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Unsupported {
    /// Two or more spatial streams.
    Streams,
    /// A channel of 40 MHz or more.
    Wide,
    /// A frame for several users at once.
    MultiUser,
    /// 802.11ax or later.
    He,
    /// A frame that only sounds the channel, and carries no data.
    Sounding,
    /// DVB-T with two streams in one constellation.
    Hierarchical,
    /// DVB-T2.
    DvbT2,
    /// 802.11n with no legacy header.
    Greenfield,
}

impl Unsupported {
    pub(crate) const ALL: [Self; 8] = [
        Self::Streams,
        Self::Wide,
        Self::MultiUser,
        Self::He,
        Self::Sounding,
        Self::Hierarchical,
        Self::DvbT2,
        Self::Greenfield,
    ];
}

impl fmt::Display for Unsupported {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Streams => "two or more spatial streams",
            Self::Wide => "40 MHz or wider",
            Self::MultiUser => "multi-user",
            Self::He => "802.11ax or later",
            Self::Sounding => "channel sounding with no data",
            Self::Hierarchical => "hierarchical DVB-T",
            Self::DvbT2 => "DVB-T2",
            Self::Greenfield => "802.11n greenfield",
        })
    }
}
