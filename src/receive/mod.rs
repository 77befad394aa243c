//! The receiver's stages, as plain structs.
//!
//! [`FrontEnd`] and [`Synchronizer`] work on the stream. From there on the unit is a whole
//! [`Frame`], which passes through [`Transform`], [`Equalizer`], a
//! [compensator](crate::compensate) and [`Demapper`]. Those keep nothing from one frame to the
//! next, so any number of them can share the work. A stage that is given a frame too early returns
//! an error that names the stage which is missing.

#[cfg(feature = "runtime")]
mod channels;
mod decoder;
mod demapper;
mod equalizer;
mod estimate;
mod excerpt;
mod frame;
mod front_end;
mod gather;
mod hex;
mod indirect;
mod noise_model;
mod observation;
mod packet;
mod payload;
mod priors;
mod profile;
mod recovery;
mod recut;
mod soft_symbols;
mod spur_fit;
mod sync;
mod tone_map;
mod transform;

#[cfg(feature = "runtime")]
pub(crate) use channels::{Bundle, ChannelPlan, Channeliser, Scout, Sighting, snapped};
pub(crate) use decoder::Decoder;
pub use demapper::Demapper;
pub use equalizer::Equalizer;
pub(crate) use equalizer::{ChannelFit, DelayFit, Given, Refitter, Scattered, Sums, row_time};
pub use estimate::Estimate;
pub(crate) use estimate::{RowNoise, UNKNOWN};
pub(crate) use excerpt::{Damage, Excerpt, Mark, Run};
pub use excerpt::{RailKind, SaturatedBy};
pub(crate) use frame::{Errors, Stage};
pub use frame::{Frame, Outcome};
pub use front_end::{AdcMethod, Chunk, FrontEnd, FrontEndOptions, Levels};
#[cfg(feature = "runtime")]
pub(crate) use hex::append_hex;
pub(crate) use indirect::Indirect;
pub(crate) use noise_model::{BLURRED, NoiseModel, unfold};
pub(crate) use observation::{Arrival, Draft, Observation};
pub use packet::Packet;
pub(crate) use packet::Units;
#[cfg(feature = "runtime")]
pub(crate) use packet::hundredths;
pub(crate) use payload::{Decoding, Payload, Tolerance, Verdict};
pub(crate) use priors::Priors;
pub(crate) use profile::Profile;
#[cfg(feature = "runtime")]
pub(crate) use recovery::NarrowBurst;
pub(crate) use recovery::{Faults, Findings, Recovery};
pub(crate) use recut::Recutter;
pub(crate) use soft_symbols::{Feedback, PosteriorVariance, Slicer, SoftSymbols};
pub(crate) use spur_fit::{SpurFit, SpurShapes};
pub use sync::{PrefixSynchronizer, Spur, Synchronizer};
pub(crate) use tone_map::ToneMap;
pub use transform::Transform;

/// For the released methods that cannot return an error.
pub(crate) fn log_error(result: crate::Result<()>) {
    if let Err(error) = result {
        tracing::error!("{error}");
    }
}
