//! Data to tones: header, scrambler, code and mapper.

use crate::dsp::{C32, Grid, Modulation};
use crate::fec::Code;
use crate::waveform::{Header, MAX_FRAME_SAMPLES, Mapper, Place, Waveform};
use crate::{Error, Result};

/// One frame on its way out. It is reused from frame to frame.
#[derive(Clone, Debug)]
pub struct Burst {
    pub(super) tones: Grid,
    pub(super) samples: Vec<C32>,
}

impl Burst {
    /// An empty burst with room for the longest frame of `waveform`.
    pub fn new(waveform: &Waveform) -> Self {
        let mut tones = Grid::new(waveform.max_rows(), waveform.layout().fft_size());
        tones.set_rows(0);
        Self {
            tones,
            samples: Vec::with_capacity(MAX_FRAME_SAMPLES + waveform.layout().prefix()),
        }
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
    mapper: Mapper,
    body: Vec<u8>,
    count: u64,
}

impl Framer {
    /// Fails if `waveform` has no rate with this modulation and code.
    pub fn new(waveform: &Waveform, modulation: Modulation, code: Code) -> Result<Self> {
        let format = waveform.format();
        if !format.supports(modulation, code) {
            let pairs = Modulation::all().flat_map(|m| Code::all().map(move |c| (m, c)));
            let pairs: Vec<_> = pairs
                .filter(|&(m, c)| format.supports(m, c))
                .map(|(m, c)| format!("{m} {c}"))
                .collect();
            return Err(Error::setting(format!(
                "{} has no rate with modulation {modulation} and code {code}: choose from {}",
                waveform.name(),
                pairs.join(", ")
            )));
        }
        Ok(Self {
            waveform: waveform.clone(),
            header: Header {
                modulation,
                code,
                ..Header::default()
            },
            mapper: Mapper::new(waveform),
            body: Vec::with_capacity(waveform.max_padded_body()),
            count: 0,
        })
    }

    /// The most data bytes in a frame.
    pub fn max_frame_bytes(&self) -> usize {
        self.waveform
            .max_frame_bytes(self.header.modulation, self.header.code)
    }

    /// Fills the tones of `burst`. For `wifi`, `data` is the body of a broadcast data frame and
    /// `place` is not sent.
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
        if place.offset >> 40 != 0 {
            return Err(Error::setting(
                "a transfer holds at most 2^40 bytes: split the data",
            ));
        }
        let format = self.waveform.format();
        let header = Header {
            length: data.len(),
            place: Some(place),
            ..self.header
        };
        let header = format.pack(header, data, self.count, &mut self.body);
        self.count += 1;

        let header_symbols = self.waveform.header_symbols();
        burst
            .tones
            .set_rows(header_symbols + self.waveform.payload_symbols(&header));
        self.mapper
            .map_header(&format.write_header(&header), &mut burst.tones, 0);
        self.mapper
            .map_payload(&header, &self.body, &mut burst.tones, header_symbols);
        Ok(())
    }
}
