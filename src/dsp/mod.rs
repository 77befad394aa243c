//! Signal-processing parts that know nothing of frames.

/// One complex sample: `re` is I and `im` is Q.
pub type C32 = num_complex::Complex32;
