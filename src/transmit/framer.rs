//! Data to tones: header, scrambler, code and mapper.

use rand::Rng;

use crate::dsp::{C32, Grid, Modulation};
use crate::error::within;
use crate::fec::Code;
use crate::waveform::dvb_t::{Multiplexer, PACKET, make_packets};
use crate::waveform::{Header, MAX_FRAME_SAMPLES, Mapper, Phy, Place, Waveform};
use crate::{Error, Result};

/// One frame on its way out. It is reused from frame to frame.
#[derive(Clone, Debug)]
pub struct Burst {
    pub(crate) header: Header,
    pub(super) tones: Grid,
    pub(super) samples: Vec<C32>,
}

impl Burst {
    /// An empty burst with room for the longest frame of `waveform`.
    pub fn new(waveform: &Waveform) -> Self {
        let mut tones = Grid::new(waveform.max_rows(), waveform.layout().fft_size());
        tones.set_rows(0);
        Self {
            header: Header::default(),
            tones,
            samples: Vec::with_capacity(MAX_FRAME_SAMPLES + waveform.layout().prefix()),
        }
    }

    /// Whether it has no symbols.
    pub fn is_empty(&self) -> bool {
        self.tones.rows() == 0
    }

    /// The header and payload symbols, once a [`Framer`] has filled them.
    pub fn tones(&self) -> &Grid {
        &self.tones
    }

    /// The whole frame at unit mean power, once a [`Modulator`](super::Modulator) has made it.
    pub fn samples(&self) -> &[C32] {
        &self.samples
    }
}

/// Makes the tones of a frame from its data.
pub struct Framer {
    waveform: Waveform,
    header: Header,
    /// The data in each packet of an aggregate.
    packet_bytes: Option<usize>,
    mapper: Mapper,
    body: Vec<u8>,
    count: u64,
    /// For a transport stream, whose packets run on from one burst into the next.
    multiplexer: Option<Multiplexer>,
}

impl Framer {
    /// Fails if `waveform` has no rate with this modulation and code. For `wifi` it makes legacy
    /// frames.
    pub fn new(waveform: &Waveform, modulation: Modulation, code: Code) -> Result<Self> {
        Self::of_kind(waveform, Header::new(modulation, code))
    }

    /// A framer for 802.11 frames of one generation, with the long or the short guard.
    pub fn wifi(phy: Phy, modulation: Modulation, code: Code, short_guard: bool) -> Result<Self> {
        if short_guard && phy == Phy::Legacy {
            return Err(Error::setting("the short guard needs 'phy' ht or vht"));
        }
        let mut header = Header::new(modulation, code);
        (header.phy, header.short_guard) = (Some(phy), short_guard);
        header.aggregated = phy == Phy::Vht;
        Self::of_kind(&Waveform::wifi(), header)
    }

    fn of_kind(waveform: &Waveform, header: Header) -> Result<Self> {
        let supports = |modulation, code| {
            let mut other = header;
            (other.modulation, other.code) = (modulation, code);
            waveform.format().supports(&other)
        };
        let (modulation, code) = (header.modulation, header.code);
        if !Modulation::all().any(|carried| carried == modulation) {
            return Err(Error::setting(format!(
                "no frame carries {modulation}, which is only for OFDM of your own: choose qam1024 or less"
            )));
        }
        if !supports(modulation, code) {
            let pairs = Modulation::all().flat_map(|m| Code::all().map(move |c| (m, c)));
            let offered: Vec<_> = match waveform.is_wifi() || waveform.is_dvb_t() {
                true => pairs
                    .filter(|&(m, c)| supports(m, c))
                    .map(|(m, c)| format!("{m} {c}"))
                    .collect(),
                false => Code::all()
                    .filter(|&c| supports(modulation, c))
                    .map(|c| c.to_string())
                    .collect(),
            };
            return Err(Error::setting(format!(
                "{} has no rate with modulation {modulation} and code {code}: choose from {}",
                header
                    .phy
                    .filter(|&phy| phy != Phy::Legacy)
                    .map_or(waveform.name(), |phy| phy.name()),
                offered.join(", ")
            )));
        }
        Ok(Self {
            waveform: waveform.clone(),
            header,
            packet_bytes: None,
            mapper: Mapper::new(waveform),
            body: Vec::with_capacity(waveform.max_padded_body()),
            count: 0,
            multiplexer: (waveform.is_dvb_t())
                .then(|| Multiplexer::new(waveform.bits_per_symbol(modulation, code))),
        })
    }

    /// Cuts each frame's data into packets of `packet_bytes`, each with a check of its own (an
    /// A-MPDU). Fails unless the frames are HT or VHT, and such a packet fits in one.
    pub fn aggregating(mut self, packet_bytes: usize) -> Result<Self> {
        self.aggregate()?;
        let most = self.waveform.room(&self.header, None);
        self.packet_bytes = Some(within("a packet's length", packet_bytes, 1..=most)?);
        Ok(self)
    }

    /// Puts a delimiter before each packet.
    pub(super) fn aggregate(&mut self) -> Result<()> {
        if self.header.phy.unwrap_or_default() == Phy::Legacy {
            return Err(Error::setting("an aggregate needs 'phy' ht or vht"));
        }
        self.header.aggregated = true;
        Ok(())
    }

    /// Marks its packets as an erasure code's.
    #[cfg(feature = "runtime")]
    pub(crate) fn mark_coded(&mut self) -> Result<()> {
        if self.multiplexer.is_some() {
            return Err(Error::setting(
                "a television could not read 'redundancy': for dvb-t, choose a lower 'code' instead",
            ));
        }
        self.header.is_coded = true;
        Ok(())
    }

    /// How long a frame with so many `bytes` of data lasts.
    #[cfg(feature = "runtime")]
    pub(crate) fn frame_samples(&mut self, bytes: usize) -> usize {
        let (waveform, data) = (&self.waveform, vec![0; bytes]);
        let mut packets = packets(&data, self.packet_bytes());
        let header =
            (waveform.format()).pack(waveform, self.header, &mut packets, 0, &mut self.body);
        let mode = waveform.mode(&header);
        let opening =
            waveform.preamble().len() + mode.opening_symbols * waveform.layout().symbol_len();
        opening + waveform.payload_symbols(&header) * mode.layout.symbol_len()
    }

    /// The kind of frame that it makes.
    pub(crate) fn header(&self) -> &Header {
        &self.header
    }

    /// The most data in one packet of a frame.
    pub(crate) fn packet_bytes(&self) -> usize {
        (self
            .multiplexer
            .as_ref()
            .map(|_| PACKET)
            .or(self.packet_bytes))
        .unwrap_or(usize::MAX)
    }

    /// The scrambled body of the last frame.
    pub(crate) fn body(&self) -> &[u8] {
        &self.body
    }

    /// The most data bytes in a frame.
    pub fn max_frame_bytes(&self) -> usize {
        self.waveform.room(&self.header, self.packet_bytes)
    }

    /// Fills the tones of `burst`. For `wifi`, `data` is the body of a broadcast data frame and
    /// `place` is not sent. For `dvb-t` it is the next piece of a transport stream, and `burst` gets
    /// the symbols that it completes, which may be none.
    pub fn frame(&mut self, data: &[u8], place: Place, burst: &mut Burst) -> Result<()> {
        let Header {
            modulation, code, ..
        } = self.header;
        if data.len() > self.max_frame_bytes() {
            return Err(Error::setting(format!(
                "a frame of {} bytes is too long: {} carries at most {} with {modulation} and code {code}",
                data.len(),
                self.waveform.name(),
                self.max_frame_bytes()
            )));
        }
        if let Some(multiplexer) = &mut self.multiplexer {
            multiplexer.push(data)?;
            self.multiplex(|_| {}, burst);
            return Ok(());
        }
        if place.offset >> 40 != 0 {
            return Err(Error::setting(
                "a transfer holds at most 2^40 bytes: split the data",
            ));
        }
        let mut header = self.header;
        header.place = Some(place);
        let mut packets = packets(data, self.packet_bytes());
        let count = packets.clone().count();
        let (waveform, format) = (&self.waveform, self.waveform.format());
        let header = format.pack(waveform, header, &mut packets, self.count, &mut self.body);
        self.count += count as u64;

        let opening = waveform.mode(&header).opening_symbols;
        burst.header = header;
        burst
            .tones
            .set_rows(opening + waveform.payload_symbols(&header));
        waveform.write_header(&header, &mut burst.tones, 0);
        self.mapper
            .map(&header, &self.body, &mut burst.tones, opening);
        Ok(())
    }

    /// Ends a transport stream: fills `burst` with null packets until a receiver has all the others.
    /// Other waveforms hold nothing back, and leave it with no symbols.
    pub fn finish(&mut self, burst: &mut Burst) {
        self.multiplex(Multiplexer::flush, burst);
    }

    /// Fills `burst` with a few symbols of a transport stream whose source is late.
    pub fn stuff(&mut self, burst: &mut Burst) {
        self.multiplex(Multiplexer::stuff, burst);
    }

    /// Makes all of `data` into one `burst`, however many symbols a transport stream needs for that.
    pub(crate) fn frame_whole(
        &mut self,
        data: &[u8],
        place: Place,
        burst: &mut Burst,
    ) -> Result<()> {
        let Some(multiplexer) = &mut self.multiplexer else {
            return self.frame(data, place, burst);
        };
        multiplexer.push(data)?;
        self.finish(burst);
        Ok(())
    }

    /// Fills `data` at random, as packets if the waveform carries those.
    pub(crate) fn invent(&self, data: &mut [u8], random: &mut impl Rng) {
        random.fill_bytes(data);
        if self.multiplexer.is_some() {
            make_packets(data);
        }
    }

    fn multiplex(&mut self, step: fn(&mut Multiplexer), burst: &mut Burst) {
        burst.header = self.header;
        burst.tones.set_rows(0);
        if let Some(multiplexer) = &mut self.multiplexer {
            step(multiplexer);
            burst
                .tones
                .set_rows(multiplexer.take(&mut burst.header, &mut self.body));
            self.mapper
                .map(&burst.header, &self.body, &mut burst.tones, 0);
            self.waveform
                .write_header(&burst.header, &mut burst.tones, 0);
        }
    }
}

/// A frame's data, cut into packets of `step` bytes. No data still makes one.
pub(crate) fn packets(data: &[u8], step: usize) -> impl Iterator<Item = &[u8]> + Clone {
    data.chunks(step).chain(data.is_empty().then_some(data))
}
