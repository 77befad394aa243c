//! Channel numbers and their frequencies (annex E).

/// Each band's frequency for channel 0, in MHz, and its first and last channel. Those of 6 GHz come last,
/// since they share their numbers with the others.
const BANDS: [(u32, u32, u32); 4] = [
    (2407, 1, 13),
    (2414, 14, 14),
    (5000, 32, 185),
    (5950, 1, 233),
];

/// Two crystals that are 35 ppm off each, at 5.8 GHz.
const TOLERANCE: f64 = 400e3;

fn all() -> impl Iterator<Item = (u32, f64)> {
    let band = |(base, first, last): (u32, u32, u32)| {
        (first..=last).map(move |n| (n, f64::from(base + 5 * n) * 1e6))
    };
    BANDS.into_iter().flat_map(band)
}

/// In Hz, for the bands of 2.4 and 5 GHz.
pub(crate) fn frequency(number: u32) -> Option<f64> {
    all()
        .find(|&(known, hertz)| known == number && hertz < 5950e6)
        .map(|(_, hertz)| hertz)
}

/// The number and the frequency of the channel that lies at about `hertz`.
pub(crate) fn near(hertz: f64) -> Option<(u32, f64)> {
    all().find(|(_, centre)| (centre - hertz).abs() < TOLERANCE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_and_frequencies_agree_with_the_standard() {
        for (number, megahertz) in [
            (1, 2412.0),
            (13, 2472.0),
            (14, 2484.0),
            (36, 5180.0),
            (165, 5825.0),
        ] {
            assert_eq!(frequency(number), Some(megahertz * 1e6));
            assert_eq!(near(megahertz * 1e6 + 2e5), Some((number, megahertz * 1e6)));
        }
        assert_eq!(
            (frequency(15), near(915e6), near(5955e6)),
            (None, None, Some((1, 5955e6)))
        );
    }
}
