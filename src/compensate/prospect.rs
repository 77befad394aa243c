//! Whether a frame's noise leaves compensation anything to win.

use crate::receive::Frame;

/// How many dB past its code's limit a frame's noise must be before nothing is tried. That limit is
/// itself 1.3 dB past where nine frames of ten arrive.
const HOPELESS_DB: f32 = 0.7;

/// With less than this to spare, most long frames would be lost even with no distortion.
const DOUBTFUL_DB: f32 = 0.2;

/// The training symbols give the noise to 0.6 dB, and a long frame's prefixes to 0.2 dB. But those
/// also hold echoes and neighbours, so they may correct it only by such a factor.
const CORRECTION: (f32, f32) = (0.6, 1.4);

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
        // Four factors fit a float, and share one logarithm.
        let factor = |&column: &usize| estimate.noise(middle, column).recip() + 1.0;
        let capacity = |columns: &[usize]| columns.iter().map(factor).product::<f32>().ln();
        let variance = (data.chunks(4).map(capacity).sum::<f32>() / data.len() as f32)
            .exp_m1()
            .recip();
        let limit = frame
            .header
            .code
            .codec()
            .checkable_variance(frame.header.modulation);
        let noise = frame.channel.noise;
        let correction = frame.arrival.prefix_noise.unwrap_or(noise) / noise;
        let variance = variance * correction.clamp(CORRECTION.0, CORRECTION.1);
        match 10.0 * (limit / variance).log10() {
            spare if spare < -HOPELESS_DB => Self::Hopeless,
            spare if spare < DOUBTFUL_DB => Self::Doubtful,
            _ => Self::Fair,
        }
    }
}

/// Whether distortion has left a frame so little chance as it is that decoding it can wait.
pub(super) fn is_distorted_beyond_code(frame: &Frame) -> bool {
    /// A shorter frame may be lucky, and costs little.
    const LONG_BITS: usize = 2048;
    /// Distortion falls unevenly on the symbols, so few frames bear this share of what noise may be.
    const BORNE: f32 = 0.7;
    let (header, codec) = (&frame.header, frame.header.code.codec());
    if !codec.is_local() || header.aggregated || frame.waveform.block(header).data_bits < LONG_BITS
    {
        return false;
    }
    let (variance, distortion) = (
        frame.typical_variance(),
        frame.equalized.distortion(frame.payload_rows().start),
    );
    let is_saturated = frame.rails().is_some() || frame.excerpt.finding.suspects_moved;
    (is_saturated || 2.0 * distortion > variance)
        && variance > BORNE * codec.checkable_variance(header.modulation)
}
