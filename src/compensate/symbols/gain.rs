//! The gain that a transmitter's distortion puts on all tones alike, before any decision.
//!
//! A memoryless nonlinearity turns Gaussian `x` into `g x` plus uncorrelated distortion (Bussgang's
//! theorem). The methods expect `g` to be part of the channel, as it is in a receiver's own
//! estimate. A simulation knows the channel without it, so it is found here from the tones.

use std::f32::consts::FRAC_PI_2;

use crate::dsp::C32;
use crate::lock::lock;
use crate::receive::{Estimate, Observation};
use crate::waveform::Pattern;

/// The square of the deviations that count as proof.
const PROOF: f32 = 10.0;

/// More data tones than this would not make the gain any more useful.
const ENOUGH: f32 = 32768.0;

/// Sums over the tones that have more signal than noise.
#[derive(Default)]
pub(super) struct Moments {
    /// Of the data: 1, |y|^2 without its noise, |y|^4, y^4, |y|^8, and the constellation's mean of x^4.
    count: f32,
    power: f32,
    squares: f32,
    fourth: C32,
    eighth: f32,
    reference: C32,
    /// Of the pilots p, weighted by their precision: y conj(p), |p|^2 and |y|^2, and their number.
    pilots: (C32, f32, f32, f32),
}

impl Moments {
    pub fn of(seen: &Observation) -> Self {
        let (map, estimate, mut sums) = (&seen.map, &seen.equalized, Self::default());
        let mut indirect = map.indirect.as_deref().map(lock);
        let typical = estimate.typical_noise(map.layout()) + 0.01;
        for row in 0..map.rows() {
            for (column, value) in map
                .pilots(row)
                .filter(|pilot| estimate.noise(row, pilot.0) < 1.0)
            {
                let tone = estimate.tones[row][column];
                let (weight, own) = (
                    (typical + estimate.noise(row, column)).recip(),
                    &mut sums.pilots,
                );
                own.0 += tone * value.conj() * weight;
                own.1 += value.norm_sqr() * weight;
                own.2 += tone.norm_sqr() * weight;
                own.3 += 1.0;
            }
            let pattern = map.pattern(row);
            match &mut indirect {
                _ if sums.count > ENOUGH || pattern.lattices.is_empty() => {}
                None => sums.add(pattern, estimate, row),
                // A row with certain tones may have some that are not on the constellation.
                Some(it)
                    if pattern
                        .layout
                        .data()
                        .iter()
                        .any(|&at| it.prior(row, at) == Some((C32::ZERO, 0.0))) => {}
                Some(it) => sums.add(pattern, it.cells((estimate, row), pattern, false), 0),
            }
        }
        sums
    }

    fn add(&mut self, pattern: &Pattern, cells: &Estimate, row: usize) {
        let (tones, noise, scale) = (
            &cells.tones[row],
            cells.noise.row(row),
            cells.rows[row].scale,
        );
        for lattice in &pattern.lattices {
            let (points, before) = (lattice.modulation.points(), self.count);
            for &column in lattice
                .columns
                .iter()
                .filter(|&&at| noise[at] * scale < 0.25)
            {
                let (power, square) = (tones[column].norm_sqr(), tones[column] * tones[column]);
                self.count += 1.0;
                self.power += power - noise[column] * scale;
                self.squares += power * power;
                self.fourth += square * square;
                self.eighth += power.powi(4);
            }
            let sum: C32 = points.iter().map(|point| point.powu(4)).sum();
            self.reference += sum * ((self.count - before) / points.len() as f32);
        }
    }

    /// How far the fourth powers add up, and their deviation, over what the constellation gives.
    /// Distortion leaves more than half. Gaussian tones and 8-PSK give nothing.
    fn squareness(&self) -> (f32, f32) {
        let expected = self.reference.norm() * (self.power / self.count).powi(2);
        (
            self.fourth.norm() / expected,
            (self.eighth / 2.0).sqrt() / expected,
        )
    }

    /// Whether the data surely has another shape than its constellation.
    pub fn is_foreign(&self) -> bool {
        let (squareness, deviation) = self.squareness();
        squareness + 2.0 * deviation < 0.5
    }

    /// The magnitude from the data's power and the phase from its fourth power, with their variance.
    pub fn of_data(&self) -> Option<(C32, f32)> {
        let (power, (squareness, deviation)) = (self.power / self.count, self.squareness());
        let gain = C32::from_polar(
            power.sqrt(),
            (self.fourth * self.reference.conj()).arg() / 4.0,
        );
        let scatter = (self.squares / (self.count * power * power) - 1.0).max(0.0);
        let variance =
            power * (scatter / (4.0 * self.count) + (deviation / squareness).powi(2) / 32.0);
        (gain.is_finite() && variance > 0.0).then_some((gain, variance))
    }

    fn of_pilots(&self) -> Option<(C32, f32)> {
        let (product, sent, received, count) = self.pilots;
        let error = (received - product.norm_sqr() / sent).max(1e-6 * received) / (count - 1.0);
        // Fewer would show their own error too roughly.
        (count >= 8.0 && product != C32::ZERO).then(|| (product / sent, error / sent))
    }

    /// The gain, if the tones prove that it is not 1.
    pub fn proven(&self) -> Option<C32> {
        let (squareness, deviation) = self.squareness();
        let is_square = squareness > 0.4 && (squareness / deviation).powi(2) > 2.0 * PROOF;
        let (gain, variance) = match (self.of_data().filter(|_| is_square), self.of_pilots()) {
            (Some((data, doubt)), Some((pilots, variance))) => {
                // The fourth power gives the phase only to within a quarter turn.
                let turns = ((pilots * data.conj()).arg() / FRAC_PI_2).round();
                let (data, share) = (
                    data * C32::cis(turns * FRAC_PI_2),
                    variance / (variance + doubt),
                );
                // Symbols of pilots may have another power or lower peaks, and so another gain.
                match (data - pilots).norm_sqr() < PROOF * (variance + doubt) {
                    true => (pilots + (data - pilots) * share, doubt * share),
                    false => (data, doubt),
                }
            }
            (data, pilots) => data.or(pilots)?,
        };
        ((gain - 1.0).norm_sqr() > PROOF * variance).then_some(gain)
    }
}
