//! Recognises 802.11b by the Barker code of its preamble and header.

use crate::dsp::{C32, phasor};

/// One symbol, sent at 11 million chips a second (IEEE 802.11-2016, 15.4.4.4).
const BARKER: [f32; 11] = [1., -1., 1., 1., -1., 1., 1., 1., -1., -1., -1.];
const CHIP_RATE: f64 = 11e6;

/// The search takes two samples a chip, so that one lies near the chip's middle.
const PHASES: usize = 2 * BARKER.len();

/// Symbols that are judged together. The shortest preamble and header have 96, and so two whole runs.
const RUN: usize = 32;

/// The share of a run's energy that the code must explain. That is 1/11 for noise or OFDM, and at
/// most 0.13 for a tone, since the code's spectrum is nearly flat.
const EXPLAINED: f32 = 0.3;

/// How many 802.11b frames start in `samples`. `centre` is in cycles per sample.
pub(super) fn count_frames(samples: &[C32], rate: f64, centre: f64) -> u64 {
    // A slower capture cannot hold the signal.
    if rate < CHIP_RATE / 2.0 {
        return 0;
    }
    let step = rate / (2.0 * CHIP_RATE);
    let interpolate = |index: usize| {
        let time = index as f64 * step;
        let (whole, part) = (time as usize, time.fract() as f32);
        let [a, b] = [whole, whole + 1].map(|at| samples[at] * phasor(-centre * at as f64));
        a + (b - a) * part
    };
    let len = (samples.len().saturating_sub(2) as f64 / step) as usize;
    let chips: Vec<C32> = (0..len).map(interpolate).collect();
    let runs = chips.windows((RUN + 1) * PHASES).step_by(RUN * PHASES);
    let spread: Vec<bool> = [false].into_iter().chain(runs.map(is_spread)).collect();
    spread
        .windows(3)
        .filter(|runs| *runs == [false, true, true])
        .count() as u64
}

fn is_spread(run: &[C32]) -> bool {
    let dc = run.iter().sum::<C32>() / run.len() as f32;
    let mut despread = [0.0; PHASES];
    for (start, symbol) in run.windows(PHASES).take(RUN * PHASES).enumerate() {
        let chips = symbol.iter().step_by(2).zip(BARKER);
        despread[start % PHASES] += chips
            .map(|(chip, sign)| (chip - dc) * sign)
            .sum::<C32>()
            .norm_sqr();
    }
    let power = run.iter().map(|chip| (chip - dc).norm_sqr()).sum::<f32>() / run.len() as f32;
    let perfect = power * (RUN * BARKER.len().pow(2)) as f32;
    despread.iter().any(|&energy| energy > EXPLAINED * perfect)
}
