//! The OFDM physical layer of IEEE 802.11a/g/p. Clauses are those of IEEE 802.11-2016.

mod format;

use super::{Definition, Format, Layout, short_period};
use crate::dsp::{Aligned, C32, Modulation};
use format::WifiFormat;

pub(super) const NAME: &str = "wifi";

const PILOTS: [usize; 4] = [32 - 21, 32 - 7, 32 + 7, 32 + 21];

/// Tones -24, -20, ..., 24 of the short training field (eq. 17-6).
const SHORT: &str = "+-+--+0--++++";

/// Tones -26 to 26 of the long training field (eq. 17-8).
const LONG: &str = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++";

fn signs(text: &str) -> impl Iterator<Item = f32> {
    text.chars()
        .map(|sign| f32::from(sign == '+') - f32::from(sign == '-'))
}

pub(super) fn define() -> Definition {
    let data = (32 - 26..=32 + 26).filter(|column| *column != 32 && !PILOTS.contains(column));
    let layout = Layout::new(64, 16, data.collect(), PILOTS.to_vec(), Vec::new());

    let short: Vec<_> = (-6..)
        .zip(signs(SHORT).map(|sign| C32::new(sign, sign)))
        .collect();
    let mut training = Aligned::new(layout.stride());
    for (column, sign) in (32 - 26..).zip(signs(LONG)) {
        training[column] = C32::new(sign, 0.0);
    }
    let mut header_map = vec![(0, 1.0); 48];
    for index in 0..48 {
        header_map[WifiFormat.interleave(&layout, Modulation::Bpsk, index)].0 = index;
    }
    Definition {
        name: NAME.into(),
        layout,
        window: 0,
        short: short_period(&short),
        short_len: 160,
        long_prefix: 32,
        training,
        pilot_signs: vec![1.0, 1.0, 1.0, -1.0],
        header_map,
        format: Box::new(WifiFormat),
    }
}

#[cfg(test)]
mod tests {
    use crate::dsp::C32;
    use crate::waveform::Waveform;

    /// The standard's worked example (annex I) scales samples by sqrt(52) / 64.
    #[test]
    fn the_preamble_matches_the_worked_example() {
        let waveform = Waveform::wifi();
        let listed = [
            (1, -0.132, 0.002),
            (3, 0.143, -0.013),
            (192, 0.156, 0.0),
            (193, -0.005, -0.120),
        ];
        for (index, re, im) in listed {
            let sample = waveform.preamble()[index] * 52f32.sqrt() / 64.0;
            assert!(
                (sample - C32::new(re, im)).norm() < 1e-3,
                "sample {index}: {sample}"
            );
        }
    }
}
