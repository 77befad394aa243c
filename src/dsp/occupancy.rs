//! The band that a signal occupies, judged from its power spectrum.

/// A power spectrum in dB, from minus half the rate upwards, with its ripple smoothed away.
pub(crate) struct Occupancy(Vec<f64>);

impl Occupancy {
    /// The resolution that the constants below suit.
    pub const BINS: usize = 512;
    /// Bins either side that hold a tone's main lobe.
    const LOBE: usize = 6;
    /// A bin this far above its surroundings is a tone, not ripple.
    const TONE_DB: f64 = 12.0;
    /// With less between the loud and the quiet bins, the spectrum is flat.
    const LEAST_CONTRAST_DB: f64 = 3.0;

    /// A running median smooths without blurring the band's edges.
    pub fn new(power: &[f64], keep_tones: bool) -> Self {
        let floor = 1e-10 * power.iter().sum::<f64>() + f64::MIN_POSITIVE;
        let db = |bin: usize| 10.0 * (power[bin % power.len()] + floor).log10();
        let raw: Vec<f64> = (0..power.len() + 2 * Self::LOBE)
            .map(|n| db(n + power.len() - Self::LOBE))
            .collect();
        let smooth = raw.array_windows::<{ 2 * Self::LOBE + 1 }>().map(|around| {
            let (own, mut sorted) = (around[Self::LOBE], *around);
            sorted.sort_by(f64::total_cmp);
            let tone = keep_tones && own > sorted[2] + Self::TONE_DB && own > sorted[Self::LOBE];
            if tone { own } else { sorted[Self::LOBE] }
        });
        Self(smooth.collect())
    }

    #[cfg(feature = "runtime")]
    pub fn decibels(&self) -> &[f64] {
        &self.0
    }

    /// The narrowest band, in cycles per sample, that holds every bin which stands out from the
    /// floor and is within `depth_db` of the signal's level. It may wrap past 0.5. A flat
    /// spectrum has none.
    pub fn band(&self, depth_db: f64) -> Option<(f64, f64)> {
        let (quiet, loud) = self.levels();
        if loud - quiet < Self::LEAST_CONTRAST_DB {
            return None;
        }
        let threshold = quiet.midpoint(loud).max(loud - depth_db);
        let bins = self.0.len();
        let occupied: Vec<usize> = (0..bins).filter(|&bin| self.0[bin] > threshold).collect();
        let next = occupied.iter().cycle().skip(1);
        let (&last, &first) = occupied
            .iter()
            .zip(next)
            .max_by_key(|&(a, b)| (b + bins - a - 1) % bins)?;
        let width = ((last + bins - first) % bins + 1) as f64 / bins as f64;
        let low = (first as f64 - 0.5) / bins as f64 - 0.5;
        let low = low - (low + width / 2.0).round();
        Some((low, low + width))
    }

    /// The frequency of the tone that holds most of the power, if one does.
    pub fn dominant_tone(power: &[f64]) -> Option<f64> {
        let strongest = (0..power.len()).max_by(|&a, &b| power[a].total_cmp(&power[b]))?;
        // The window puts half of a tone's power in one bin.
        let dominant = power[strongest] > 0.25 * power.iter().sum::<f64>();
        dominant.then(|| strongest as f64 / power.len() as f64 - 0.5)
    }

    /// The mean levels of the quiet and the loud bins, split where they differ most (Otsu).
    fn levels(&self) -> (f64, f64) {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        let (total, mut below) = (sorted.iter().sum::<f64>(), 0.0);
        let splits = (1..sorted.len()).map(|count| {
            below += sorted[count - 1];
            let (few, rest) = (count as f64, (sorted.len() - count) as f64);
            let (quiet, loud) = (below / few, (total - below) / rest);
            (few * rest * (loud - quiet).powi(2), (quiet, loud))
        });
        splits
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or((0.0, 0.0), |split| split.1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn band_of(level: impl Fn(usize) -> f64, keep_tones: bool) -> Option<(usize, usize)> {
        let ripple = |bin: usize| 1.0 + 0.3 * (bin as f64 * 2.4).sin();
        let power: Vec<_> = (0..512).map(|bin| level(bin) * ripple(bin)).collect();
        let bin = |frequency: f64| ((frequency + 0.5) * 512.0).ceil() as usize;
        let (low, high) = Occupancy::new(&power, keep_tones).band(20.0)?;
        Some((bin(low), bin(high)))
    }

    #[test]
    fn finds_the_edges_across_a_notch_and_round_the_wrap() {
        let step = |inside: bool| if inside { 100.0 } else { 1.0 };
        let notched = |bin| step(matches!(bin, 100..180 | 200..300));
        assert_eq!(band_of(notched, false), Some((100, 300)));
        assert_eq!(
            band_of(|bin| step(!(20..400).contains(&bin)), false),
            Some((400, 532))
        );
        assert_eq!(band_of(|_| 1.0, true), None);
        assert_eq!(band_of(|_| 0.0, true), None);
        let with_tone = |bin| notched(bin) * step(bin == 350);
        assert_eq!(band_of(with_tone, false), Some((100, 300)));
        assert_eq!(band_of(with_tone, true), Some((100, 351)));
    }
}
