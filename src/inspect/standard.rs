//! The standard that an OFDM signal's tone spacing and prefix fit. It is a guess: nothing is decoded.

/// How far the spacing may be off. DAB's and ISDB-T's differ by 0.8%.
const SPACING: f64 = 0.002;
/// The same for the prefix, as a share of the symbol.
const PREFIX: f64 = 0.006;

/// The mean of LTE's and 5G's normal prefix, whose first in each half millisecond is longer.
const NORMAL: f64 = 1.0 / 14.0;
const TELEVISION: [f64; 4] = [1.0 / 32.0, 1.0 / 16.0, 1.0 / 8.0, 1.0 / 4.0];
const T2_ONLY: [f64; 3] = [1.0 / 128.0, 19.0 / 256.0, 19.0 / 128.0];

/// ETSI ES 201 980, table 47: modes A to E, as the symbol in seconds and the prefix.
const DRM: [(f64, f64); 5] = [
    (24e-3, 1.0 / 9.0),
    (64e-3 / 3.0, 0.25),
    (44e-3 / 3.0, 4.0 / 11.0),
    (28e-3 / 3.0, 11.0 / 14.0),
    (2.25e-3, 1.0 / 9.0),
];

/// `spacing` is in Hz, and `prefix` a share of the symbol.
pub(super) fn guess(spacing: f64, prefix: f64) -> Option<&'static str> {
    let is = |hertz: f64| (spacing / hertz - 1.0).abs() < SPACING;
    let has = |prefixes: &[f64]| prefixes.iter().any(|known| (prefix - known).abs() < PREFIX);
    let is_fft_of = |rates: &[f64], sizes: std::ops::RangeInclusive<i32>| {
        rates
            .iter()
            .any(|rate| sizes.clone().any(|bits| is(rate / 2f64.powi(bits))))
    };
    let t2_rates = [
        131e6 / 71.0,
        40e6 / 7.0,
        48e6 / 7.0,
        8e6,
        64e6 / 7.0,
        80e6 / 7.0,
    ];
    let isdb_rates = [6.0, 7.0, 8.0].map(|megahertz| megahertz / 6.0 * 512e6 / 63.0);
    let fits = [
        // 5G can have this spacing too.
        ("LTE", is(15e3) && has(&[NORMAL, 0.25])),
        (
            "5G",
            is_fft_of(&[240e3], 0..=3) && has(&[NORMAL]) || is(60e3) && has(&[0.25]),
        ),
        ("DAB", is_fft_of(&[2.048e6], 8..=11) && has(&[63.0 / 256.0])),
        (
            "DRM",
            DRM.iter()
                .any(|&(symbol, prefix)| is(symbol.recip()) && has(&[prefix])),
        ),
        (
            "ISDB-T",
            is_fft_of(&isdb_rates, 11..=13) && has(&TELEVISION),
        ),
        (
            "DVB-T2",
            is_fft_of(&t2_rates, 10..=15) && (has(&TELEVISION) || has(&T2_ONLY)),
        ),
    ];
    fits.into_iter()
        .find_map(|(name, fits)| fits.then_some(name))
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_standard_is_told_by_its_symbols() {
        // The symbol and the prefix, in microseconds.
        for (symbol, prefix, name) in [
            (66.667, 4.76, Some("LTE")),
            (33.333, 2.38, Some("5G")),
            (1000.0, 246.0, Some("DAB")),
            (21_333.0, 5333.0, Some("DRM")),
            (1008.0, 252.0, Some("ISDB-T")),
            (3584.0, 28.0, Some("DVB-T2")),
            (256.0, 32.0, Some("DVB-T2")),
            (100.0, 10.0, None),
        ] {
            assert_eq!(
                super::guess(1e6 / symbol, prefix / symbol),
                name,
                "{symbol}"
            );
        }
    }
}
