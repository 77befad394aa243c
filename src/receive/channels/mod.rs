//! Several Wi-Fi channels from one capture.

mod scout;

use std::collections::VecDeque;

use super::{Chunk, FrontEnd, FrontEndOptions, Levels};
use crate::Result;
use crate::dsp::C32;
use crate::waveform::{Waveform, channel};
pub(crate) use scout::{Scout, Sighting};

/// The scout looks at the stream in blocks, and so many blocks ahead of the receivers. A channel then keeps
/// the frames just before the one that gave it away.
const BLOCK: usize = 1 << 14;
const AHEAD: usize = 16;

/// The channels to receive.
#[derive(Clone, Debug, Default)]
pub(crate) struct ChannelPlan {
    /// In Hz: on the air, or from the capture's centre if that is unknown.
    pub listed: Vec<f64>,
    /// Whether any others that are heard count too.
    pub is_open: bool,
}

/// A chunk for each channel, with the channel's offset in Hz.
#[derive(Default)]
pub(crate) struct Bundle {
    pub chunks: Vec<Chunk>,
    pub offsets: Vec<f64>,
}

/// A front end for all the channels of a plan that the tuning covers.
pub(crate) struct Channeliser {
    front_end: FrontEnd,
    options: FrontEndOptions,
    rate: f64,
    centre: Option<f64>,
    channels: Vec<f64>,
    /// Of those that the front end has, in Hz.
    offsets: Vec<f64>,
    scout: Option<Scout>,
    /// The blocks that wait for the front end, and the one that is being filled.
    waiting: VecDeque<Vec<C32>>,
    filling: Vec<C32>,
    spare: Vec<Vec<C32>>,
}

/// The offset in Hz to receive a channel at, which was seen at about `offset` from the capture's `centre`.
pub(crate) fn snapped(offset: f64, centre: Option<f64>) -> f64 {
    const STEP: f64 = 0.5e6;
    let standard = centre.and_then(|centre| Some(channel::near(centre + offset)?.1 - centre));
    standard.unwrap_or((offset / STEP).round() * STEP + 0.0)
}

impl Channeliser {
    /// The `options` are those of any one channel, in a capture of this `rate` and `centre`.
    pub fn new(
        plan: &ChannelPlan,
        options: FrontEndOptions,
        rate: f64,
        centre: Option<f64>,
    ) -> Result<Self> {
        let mut channeliser = Self {
            front_end: FrontEnd::shared(&Waveform::wifi(), &options)?,
            options,
            rate,
            centre,
            channels: plan.listed.clone(),
            offsets: Vec::new(),
            scout: Scout::new(options.ratio, Some(options.swap_iq)).filter(|_| plan.is_open),
            waiting: VecDeque::new(),
            filling: Vec::new(),
            spare: Vec::new(),
        };
        channeliser.retune(centre);
        Ok(channeliser)
    }

    /// Starts on the channels that lie round a new `centre`. Call it after a gap.
    pub fn retune(&mut self, centre: Option<f64>) {
        self.centre = centre;
        self.offsets.clear();
        self.front_end.drop_lanes();
        let offsets: Vec<_> = self
            .channels
            .iter()
            .map(|hertz| hertz - centre.unwrap_or(0.0))
            .collect();
        offsets.iter().for_each(|&offset| self.open(offset));
        if let Some(scout) = &mut self.scout {
            let within = offsets.iter().map(|hertz| hertz / self.rate);
            scout.set_known(within.filter(|cycles| cycles.abs() < 0.5));
        }
    }

    /// A channel that does not fit in the capture is left out.
    fn open(&mut self, offset: f64) {
        let options = FrontEndOptions {
            offset: offset / self.rate,
            ..self.options
        };
        if self.offsets.len() < scout::MOST_CHANNELS
            && self.front_end.add_lane(&Waveform::wifi(), &options).is_ok()
        {
            self.offsets.push(offset);
        }
    }

    pub fn set_shedding(&mut self, is_shedding: bool) {
        self.front_end.set_shedding(is_shedding);
    }

    pub fn levels(&self) -> Levels {
        self.front_end.levels()
    }

    /// Takes the next samples, and may leave another buffer in their place.
    pub fn push(&mut self, samples: &mut Vec<C32>) {
        if self.scout.is_none() || self.filling.is_empty() && samples.len() == BLOCK {
            std::mem::swap(samples, &mut self.filling);
            return self.close_block();
        }
        let mut rest = &samples[..];
        while let Some(part) = rest
            .split_off(..rest.len().min(BLOCK - self.filling.len()))
            .filter(|part| !part.is_empty())
        {
            self.filling.extend_from_slice(part);
            if self.filling.len() == BLOCK {
                self.close_block();
            }
        }
    }

    fn close_block(&mut self) {
        self.scout
            .iter_mut()
            .for_each(|scout| scout.push(&self.filling));
        let mut next = self.spare.pop().unwrap_or_default();
        next.clear();
        self.waiting
            .push_back(std::mem::replace(&mut self.filling, next));
    }

    /// Fills `bundle` with the next block, if one is due. If the stream `breaks` here, all are.
    pub fn pull(&mut self, breaks: bool, bundle: &mut Bundle) -> bool {
        if breaks && !self.filling.is_empty() {
            self.close_block();
        }
        let Some(scout) = &mut self.scout else {
            return self.forward(bundle);
        };
        if breaks {
            scout.finish();
        }
        for found in std::mem::take(&mut scout.sightings) {
            let offset = snapped(found.offset * self.rate, self.centre);
            if !self.offsets.contains(&offset) {
                self.channels.push(self.centre.unwrap_or(0.0) + offset);
                self.open(offset);
            }
        }
        (breaks || self.waiting.len() > AHEAD) && self.forward(bundle)
    }

    fn forward(&mut self, bundle: &mut Bundle) -> bool {
        let Some(mut block) = self.waiting.pop_front() else {
            return false;
        };
        self.prepare(bundle);
        self.front_end.consume_for(&mut block, &mut bundle.chunks);
        self.spare.push(block);
        true
    }

    /// Breaks the stream, once all its blocks have been pulled.
    pub fn gap(&mut self, lost: u64, bundle: &mut Bundle) {
        self.prepare(bundle);
        self.front_end.gap_for(lost, &mut bundle.chunks);
    }

    fn prepare(&self, bundle: &mut Bundle) {
        bundle.offsets.clone_from(&self.offsets);
        bundle
            .chunks
            .resize_with(self.offsets.len(), Chunk::default);
        bundle
            .chunks
            .iter_mut()
            .for_each(|chunk| chunk.frequency = self.centre);
    }
}
