//! Judges compensated tones where there is no code to check them.

use crate::receive::{BLURRED, Estimate, Observation};

/// So many deviations of chance settle a comparison on the known tones.
const DECISIVE: f32 = 3.0;

/// Whether `tones`, which show a `variance` about their decisions, are better than those that were
/// `seen`, which show the variance `plain`.
///
/// Pilots and reserved tones show the true error, so they have the first word. Decisions count only
/// where most are right: any tones lie near some point of a blurred constellation.
pub(super) fn prefers(seen: &Observation, (tones, variance): (&Estimate, f32), plain: f32) -> bool {
    let (map, before) = (&seen.map, &seen.equalized);
    let (mut sum, mut squares) = (0.0, f32::MIN_POSITIVE);
    for row in map.payload_rows() {
        let reserved = map.pattern(row).layout.reserved().iter();
        for (column, value) in map.pilots(row).chain(reserved.map(|&at| (at, 0.0.into()))) {
            let error = |estimate: &Estimate| (estimate.tones[row][column] - value).norm_sqr();
            let gain = (error(before) - error(tones)) / (before.noise(row, column) + plain);
            (sum, squares) = (sum + gain, squares + gain * gain);
        }
    }
    match sum / squares.sqrt() {
        score if score.abs() > DECISIVE => score > 0.0 && variance.is_finite(),
        _ => variance < plain.min(BLURRED * map.modulation().unit().powi(2)),
    }
}
