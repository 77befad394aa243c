//! From the settings that choose a kind of frame to its framer.

use super::Framer;
use crate::dsp::Modulation;
use crate::fec::Code;
use crate::waveform::dvb_t::DATAGRAM;
use crate::waveform::{Phy, Waveform};
use crate::{Error, Result};

/// An Ethernet payload.
const USUAL_PACKET_BYTES: usize = 1500;

/// The settings of a link or an experiment that choose its kind of frame, as the user gave them.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Scheme {
    pub modulation: Option<Modulation>,
    pub code: Option<Code>,
    pub phy: Option<Phy>,
    pub mcs: Option<u8>,
    pub short_gi: bool,
    pub ldpc: bool,
    /// The most packets in a frame.
    pub aggregate: Option<usize>,
    /// The data in each packet.
    pub frame_bytes: Option<usize>,
}

impl Scheme {
    /// The framer, and the data bytes to give it for each frame.
    pub fn build(&self, waveform: &Waveform) -> Result<(Framer, usize)> {
        let phy = self.phy(waveform)?;
        let (modulation, code) = self.modulation_and_code(phy)?;
        let mut framer = match phy {
            Some(phy) => Framer::wifi(phy, modulation, code, self.short_gi)?,
            None => Framer::new(waveform, modulation, code)?,
        };
        if self.aggregate.is_some() {
            framer.aggregate()?;
        }
        let most = framer.max_frame_bytes();
        let usual = if waveform.is_dvb_t() {
            DATAGRAM
        } else {
            USUAL_PACKET_BYTES
        };
        let bytes = self.frame_bytes.unwrap_or(usual.min(most));
        if !(1..=most).contains(&bytes) {
            return Err(Error::setting(format!(
                "'frame_bytes' must be between 1 and {most} for this waveform, modulation and code, not {bytes}"
            )));
        }
        match self.aggregate {
            None => Ok((framer, bytes)),
            Some(0) => Err(Error::setting("'aggregate' must be 1 packet or more")),
            Some(packets) => {
                let framer = framer.aggregating(bytes)?;
                let total = framer.max_frame_bytes().min(bytes.saturating_mul(packets));
                Ok((framer, total))
            }
        }
    }

    /// `None` for a native waveform. What only newer frames have implies HT.
    fn phy(&self, waveform: &Waveform) -> Result<Option<Phy>> {
        let newer = [
            ("mcs", self.mcs.is_some()),
            ("short_gi", self.short_gi),
            ("aggregate", self.aggregate.is_some()),
            ("ldpc", self.ldpc && waveform.is_wifi()),
        ];
        let newer = newer.iter().find(|key| key.1).map(|key| key.0);
        if !waveform.is_wifi() {
            return match self.phy.map(|_| "phy").or(newer) {
                Some(key) => Err(Error::setting(format!("'{key}' needs 'waveform' wifi"))),
                None => Ok(None),
            };
        }
        match (self.phy, newer) {
            (Some(Phy::Legacy), Some(key)) => {
                Err(Error::setting(format!("'{key}' needs 'phy' ht or vht")))
            }
            (None, Some(_)) => Ok(Some(Phy::Ht)),
            (phy, _) => Ok(Some(phy.unwrap_or_default())),
        }
    }

    fn modulation_and_code(&self, phy: Option<Phy>) -> Result<(Modulation, Code)> {
        let Some((mcs, phy)) = self.mcs.zip(phy) else {
            let code = self.code.unwrap_or_default();
            let code = code
                .with_ldpc(self.ldpc || code.is_ldpc())
                .or((!self.ldpc).then_some(code));
            let code =
                code.ok_or_else(|| Error::setting("'ldpc' needs a 'code' other than none"))?;
            return Ok((self.modulation.unwrap_or_default(), code));
        };
        if self.modulation.is_some() || self.code.is_some() {
            return Err(Error::setting(
                "'mcs' chooses the modulation and the code: leave out 'modulation' and 'code'",
            ));
        }
        phy.scheme(mcs, self.ldpc).ok_or_else(|| {
            Error::setting(format!(
                "'mcs' must be between 0 and 7, or 8 with 'phy' vht, not {mcs} with {phy}"
            ))
        })
    }
}
