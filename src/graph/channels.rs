//! Which Wi-Fi channels a run receives, and which others it saw.

use std::fmt;
use std::sync::{Arc, Mutex};

use futuresdr::runtime::BlockId;

use super::builder::Graph;
use crate::blocks::Samples;
use crate::link::{Channels, SignalPlacement};
use crate::lock::lock;
use crate::receive::{AdcMethod, ChannelPlan, Scout, snapped};
use crate::settings::si;
use crate::waveform::channel;
use crate::{Error, Result};

/// A lookout sees so many samples, and after them one buffer in so many. That costs under 1% of the time.
const WATCHED: (u64, u64) = (1 << 21, 29);

/// Where a channel lies, in Hz.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Place {
    Frequency(f64),
    /// From the capture's centre, which is unknown.
    Offset(f64),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Frequency(hertz) => match channel::near(hertz) {
                Some((number, _)) => write!(f, "channel {number} ({} MHz)", hertz / 1e6),
                None => write!(f, "{} MHz", hertz / 1e6),
            },
            Self::Offset(hertz) => write!(f, "offset {}", si(hertz, "Hz")),
        }
    }
}

/// The plan for the `channels` that were asked for, in a stream that has these `retunes`, if they are known.
pub(super) fn plan(
    channels: &Channels,
    placement: &SignalPlacement,
    retunes: Option<&[f64]>,
) -> Result<ChannelPlan> {
    let (low, high) = placement.waveform.layout().band();
    let (Some(rate), Some(own)) = (placement.rate, placement.waveform_rate) else {
        return Err(Error::setting(
            "several channels need the capture's sample rate: add 'rate'",
        ));
    };
    let Channels::Listed(listed) = channels else {
        // A capture with room for one channel most likely has it in the middle.
        let has_room = placement.front_end(AdcMethod::Auto).has_room();
        return Ok(ChannelPlan {
            listed: (!has_room)
                .then_some(placement.frequency.unwrap_or(0.0))
                .into_iter()
                .collect(),
            is_open: true,
        });
    };
    let centre = placement.frequency.ok_or_else(|| {
        Error::setting("a list of channels needs the capture's centre: add 'freq'")
    })?;
    let reach = (rate - (high - low) * own) / 2.0;
    let outside = retunes.and_then(|others| {
        let misses = |hertz: &&f64| {
            others
                .iter()
                .chain([&centre])
                .all(|it| (*hertz - it).abs() > reach)
        };
        listed.iter().find(misses)
    });
    match outside {
        Some(&hertz) => Err(Error::setting(format!(
            "{} does not fit in {} round {}; leave it out, or give 'channel' all",
            Place::Frequency(hertz),
            si(rate, "S/s"),
            si(centre, "Hz")
        ))),
        None => Ok(ChannelPlan {
            listed: listed.clone(),
            is_open: false,
        }),
    }
}

/// Whether the capture has room for Wi-Fi channels beside the one at `placement`.
pub(super) fn has_room(placement: &SignalPlacement) -> bool {
    placement.waveform.is_wifi() && placement.front_end(AdcMethod::Auto).has_room()
}

/// Watches for the channels that are not being received.
pub(super) struct Lookout {
    scout: Arc<Mutex<Scout>>,
    rate: f64,
    centre: Option<f64>,
}

impl Lookout {
    /// Watches what comes out of the block `last`, which becomes the one that passes it on.
    pub fn tap(
        graph: &mut Graph,
        last: &mut BlockId,
        placement: &SignalPlacement,
    ) -> Result<Option<Self>> {
        let scout = Scout::new(placement.ratio(), Some(placement.swap_iq));
        let Some(mut scout) = scout.filter(|_| has_room(placement)) else {
            return Ok(None);
        };
        scout.set_known([placement.cycles()].into_iter());
        let scout = Arc::new(Mutex::new(scout));
        let (shared, mut samples, mut buffers, mut is_retuned) =
            (Arc::clone(&scout), 0, 0u64, false);
        let watch = move |buffer: &Samples| {
            (samples, buffers) = (samples + buffer.samples.len() as u64, buffers + 1);
            is_retuned |= buffer.frequency.is_some();
            if !is_retuned && (samples < WATCHED.0 || buffers.is_multiple_of(WATCHED.1)) {
                lock(&shared).push(&buffer.samples);
            }
            Ok(())
        };
        *last = graph.tap(*last, watch)?.id();
        Ok(Some(Self {
            scout,
            rate: placement.nominal_rate(),
            centre: placement.frequency,
        }))
    }

    /// After the run.
    pub fn remark(self) -> Option<String> {
        let mut sightings = lock(&self.scout).take_sightings();
        sightings.sort_by(|a, b| a.offset.total_cmp(&b.offset));
        let offsets = sightings
            .iter()
            .map(|seen| snapped(seen.offset * self.rate, self.centre));
        let place = |offset| {
            self.centre.map_or(Place::Offset(offset), |centre| {
                Place::Frequency(centre + offset)
            })
        };
        let places: Vec<_> = offsets.map(|offset| place(offset).to_string()).collect();
        (!places.is_empty()).then(|| {
            format!(
                "there is also Wi-Fi at {}; --channel all receives every channel",
                places.join(", ")
            )
        })
    }
}
