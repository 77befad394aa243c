//! Whether a frame's noise leaves compensation anything to win.

use crate::receive::Frame;

/// How many dB past its code's limit a frame's noise must seem to be before nothing is tried. The
/// preamble gives the noise to about 0.6 dB, and the limit is itself 1 dB past where frames arrive.
const HOPELESS_DB: f32 = 1.0;

/// With less than this to spare, half the frames would be lost even with no distortion.
const DOUBTFUL_DB: f32 = 0.5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Prospect {
    Hopeless,
    Doubtful,
    Fair,
}

impl Prospect {
    /// An amplifier treats both training symbols alike, so their difference is noise alone. A
    /// saturated converter does not, and so hides the noise.
    pub fn of(frame: &Frame) -> Self {
        if !frame.has_check() || !frame.excerpt.marks.is_empty() {
            return Self::Fair;
        }
        // The variance that would give a flat channel the same capacity.
        let (estimate, data) = (&frame.equalized, frame.layout().data());
        let middle = frame.received.rows() / 2;
        let capacity = |&column: &usize| estimate.noise(middle, column).recip().ln_1p();
        let variance = (data.iter().map(capacity).sum::<f32>() / data.len() as f32)
            .exp_m1()
            .recip();
        let limit = frame
            .header
            .code
            .codec()
            .checkable_variance(frame.header.modulation);
        match 10.0 * (limit / variance).log10() {
            spare if spare < -HOPELESS_DB => Self::Hopeless,
            spare if spare < DOUBTFUL_DB => Self::Doubtful,
            _ => Self::Fair,
        }
    }
}
