//! Removes the side lobes that an FFT window gives a narrow burst.
//!
//! A tone at column f leaks c / (1 - exp(j 2 pi (f - k) / N)) into column k, and a narrow burst does
//! nearly the same away from its centre. So one number describes its side lobes in a symbol, and
//! the empty guard tones show it.

use std::f32::consts::TAU;

use super::probe::Probe;
use crate::dsp::C32;
use crate::receive::Observation;

/// Columns within this distance of the centre hold the burst itself.
const MAIN_LOBE: f32 = 1.5;

/// The side lobes must explain this many times the variance that they leave on a guard tone.
const SIGNIFICANT: f32 = 4.0;

/// Cleans the rows in which the channel has interference. Returns whether it changed any. The frame
/// must then be equalized again.
pub(super) fn remove(seen: &mut Observation, probe: &Probe) -> bool {
    let (size, mut is_changed) = (seen.layout().fft_size(), false);
    for row in 0..seen.received.rows() {
        let Some(centre) = centre(seen, row) else {
            continue;
        };
        let (first, step) = (
            C32::cis(TAU * centre / size as f32),
            C32::cis(-TAU / size as f32),
        );
        let turns = std::iter::successors(Some(first), |turn| Some(turn * step));
        let lobes = (0..size)
            .zip(turns)
            .map(|(column, turn)| (column, (1.0 - turn).inv()));
        let lobes = lobes.filter(|&(column, _)| (column as f32 - centre).abs() > MAIN_LOBE);
        let tones = &mut seen.received[row];
        let (mut product, mut weight, mut energy, mut count) = (C32::ZERO, 0.0, 0.0, 0.0);
        for (column, lobe) in lobes.clone().filter(|lobe| probe.guard_mask[lobe.0] > 0.0) {
            product += tones[column] * lobe.conj();
            (weight, energy) = (weight + lobe.norm_sqr(), energy + tones[column].norm_sqr());
            count += 1.0;
        }
        let explained = product.norm_sqr() / weight;
        let left = (energy - explained) / (count - 1.0);
        if count >= 4.0 && explained > SIGNIFICANT * left {
            let amplitude = product / weight * (1.0 - left / explained);
            lobes.for_each(|(column, lobe)| tones[column] -= amplitude * lobe);
            is_changed = true;
        }
    }
    is_changed
}

/// The centroid of the strongest interference in `row`, as a column.
fn centre(seen: &Observation, row: usize) -> Option<f32> {
    let (fit, size) = (&seen.channel, seen.layout().fft_size());
    let power = |column: usize| fit.interference.row(row)[column] * fit.tone_power(row, column);
    let peak = (0..size).max_by(|&a, &b| power(a).total_cmp(&power(b)))?;
    let near = peak.saturating_sub(2)..size.min(peak + 3);
    let moment: f32 = near
        .clone()
        .map(|column| column as f32 * power(column))
        .sum();
    (power(peak) > 0.0).then(|| moment / near.map(power).sum::<f32>())
}
