//! The receiver's stages, as plain structs.
//!
//! [`FrontEnd`] and [`Synchronizer`] work on the stream. From there on the unit is a whole
//! [`Frame`], which passes through [`Transform`], [`Equalizer`], a
//! [compensator](crate::compensate) and [`Demapper`]. Those keep nothing from one frame to the
//! next, so any number of them can share the work.

mod decoder;
mod equalizer;
mod estimate;
mod frame;
mod front_end;
mod gauge;
mod priors;
mod slicer;
mod sync;
mod transform;

pub(crate) use decoder::Decoder;
pub use decoder::Demapper;
pub use equalizer::Equalizer;
pub(crate) use equalizer::{ChannelFit, Refitter};
pub use estimate::Estimate;
pub(crate) use estimate::RowNoise;
pub(crate) use frame::{Arrival, Verdict, window_offset};
pub use frame::{Frame, Outcome};
pub(crate) use front_end::Mark;
pub use front_end::{AdcMethod, Chunk, FrontEnd, FrontEndOptions, Levels};
pub(crate) use gauge::Blame;
pub(crate) use priors::Priors;
pub(crate) use slicer::{Advice, Beliefs, Doubt};
pub use sync::Synchronizer;
pub use transform::Transform;
