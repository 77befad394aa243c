//! The rates at which a capture may hold DVB-T, from the length of its symbols.

use super::Ofdm;
use crate::settings::rounded;
use crate::waveform::dvb_t::{BROADCAST_WIDTHS, OVERSAMPLING};

/// The share of its own rate that the signal fills.
const OCCUPIED: f64 = 1705.0 / 2048.0;

/// How far a radio's clock and the measurement may be off together.
const TOLERANCE: f64 = 1.5e-4;

/// The capture's rate over the waveform's, for the FFT that fits the band's `width`, which may be one
/// of DVB-T2's, and for those of 2k and 8k.
pub(super) fn ratios(ofdm: Ofdm, width: Option<f64>, rate: Option<f64>) -> Vec<f64> {
    let fitting = (ofdm.symbol * width.unwrap_or(OCCUPIED) / OCCUPIED).log2();
    let mut sizes = vec![fitting.round().exp2().clamp(1024.0, 32768.0)];
    let others = [2048.0, 8192.0].map(|size| (size != sizes[0]).then_some(size));
    sizes.extend(others.into_iter().flatten());
    let ratios = sizes.into_iter().map(|size| ofdm.symbol / size);
    let snap = |ratio: f64| match rate {
        _ if (ratio - 1.0).abs() < TOLERANCE => 1.0,
        Some(rate) => rate / (OVERSAMPLING * round(rate / (OVERSAMPLING * ratio))),
        None => usual_rates(ratio).0 / usual_rates(ratio).1,
    };
    ratios.filter(|&ratio| ratio > OCCUPIED).map(snap).collect()
}

/// The likeliest rates of a capture and of its waveform, if only their `ratio` is known.
pub(super) fn usual_rates(ratio: f64) -> (f64, f64) {
    let rates = BROADCAST_WIDTHS.map(|width| width * OVERSAMPLING);
    let rates = rates.map(|own| (round(own * ratio), own));
    let is_round = |rates: &(f64, f64)| rates.0 == rounded(rates.0, 3);
    rates.into_iter().find(is_round).unwrap_or(rates[0])
}

/// With the fewest digits that are within the tolerance, since people choose round figures.
pub(super) fn round(value: f64) -> f64 {
    let is_near = |near: &f64| (near / value - 1.0).abs() < TOLERANCE;
    let short = (1..=3).map(|digits| rounded(value, digits)).find(is_near);
    short.unwrap_or(rounded(value, 6))
}
