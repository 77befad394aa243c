//! Signal-processing parts that know nothing of frames.

mod bandlimited;

pub use bandlimited::{Band, BandLimited, Repairs};

/// One complex sample: `re` is I and `im` is Q.
pub type C32 = num_complex::Complex32;
