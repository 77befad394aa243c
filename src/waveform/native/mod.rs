//! The native waveform. `docs/frame-format.md` specifies it.

mod format;
mod spec;

use std::f64::consts::PI;
use std::sync::Arc;

pub use spec::{NativeSpec, Placement};

use super::sequence::polarity;
use super::{Definition, Layout, Mode, Pilots, SHORT_PERIOD, TRAINING_ROWS, short_period};
use crate::dsp::{Aligned, C32};
use crate::{Error, Result};
use format::NativeFormat;

/// The short training field's harmonics. Odd ones only: then no amplifier can make DC from it.
const SHORT_HARMONICS: [i32; 6] = [-5, -3, -1, 1, 3, 5];

/// The most samples that a training sweep may need to cover the whole rate. A slower one is a tone
/// to the detector, which then cannot tell where the short field ends.
const SLOWEST_SWEEP: usize = 1300;

/// One data byte, its check and the code's tail, which must fit in a frame at the sturdiest rate.
const LEAST_BODY_BITS: usize = 8 + 32 + 6;

/// A waveform that can carry frames.
pub(super) fn define(spec: &NativeSpec, name: &str) -> Result<Definition> {
    let definition = define_bare(spec, name)?;
    let (mode, layout) = (&definition.modes[0], &definition.modes[0].layout);
    let (low, high) = layout.band();
    let problem = if layout.pilots().len() < 2 {
        "a waveform needs at least 2 pilots to track the clock"
    } else if layout.prefix() == 0 {
        "a waveform needs a prefix of at least 1 sample"
    } else if layout.data().len() < 4 {
        "a waveform needs at least 4 data tones: use fewer guard, pilot or reserved tones"
    } else if high - low < 0.125 {
        "guard leaves less than an eighth of the band: lower the waveform's rate instead"
    } else if mode.max_symbols * (layout.data().len() / 2) < LEAST_BODY_BITS {
        "the header leaves a frame no room for data: use fewer guard, pilot or reserved tones"
    } else {
        return Ok(definition);
    };
    Err(Error::setting(problem))
}

pub(super) fn define_bare(spec: &NativeSpec, name: &str) -> Result<Definition> {
    let layout = spec.layout()?;
    let top = layout.band().1 * SHORT_PERIOD as f64;
    let fits = |k: &i32| k.abs() == 1 || f64::from(k.abs()) <= top;
    let harmonics: Vec<i32> = SHORT_HARMONICS.into_iter().filter(fits).collect();
    let short: Vec<_> = harmonics
        .iter()
        .enumerate()
        .map(|(i, &k)| (k, chirp(i, harmonics.len())))
        .collect();
    // Narrow tones need a finer carrier estimate, and so a longer field.
    let short_len = (layout.fft_size() / 2)
        .next_multiple_of(SHORT_PERIOD)
        .max(160);
    let (long_prefix, format) = (layout.prefix(), NativeFormat::new(&layout));
    let signs: Vec<f32> = (1..=layout.pilots().len()).map(polarity).collect();
    let (training, header_symbols) = (training(&layout), format.field.symbols(&layout));
    let preamble_len = short_len + long_prefix + TRAINING_ROWS * layout.fft_size();
    let pilots = Pilots::polarized(&signs, 0, 0);
    let mode = Mode::first(layout, &training, pilots, preamble_len, header_symbols);
    Ok(Definition {
        name: name.into(),
        window: spec.window,
        short: short_period(&short),
        short_len,
        long_prefix,
        modes: vec![Arc::new(mode)],
        format: Box::new(format),
    })
}

/// Newman's phases, which spread a comb of tones into a sweep of nearly constant envelope.
fn chirp(index: usize, len: usize) -> C32 {
    C32::cis((PI * (index * index % (2 * len)) as f64 / len as f64) as f32)
}

/// Signs that make a comb of tones sound like noise, with peaks a few dB above a sweep's.
fn rudin_shapiro(index: usize) -> C32 {
    C32::from(1.0 - 2.0 * ((index & index >> 1).count_ones() % 2) as f32)
}

fn training(layout: &Layout) -> Aligned<C32> {
    let (low, high) = layout.span().into_inner();
    let amplitude = (layout.active() as f32 / layout.sounded_count() as f32).sqrt();
    let (mut row, span) = (Aligned::new(layout.stride()), high - low + 1);
    let sweeps_fast = layout.fft_size().pow(2) <= SLOWEST_SWEEP * span;
    for column in layout.sounded() {
        let value = if sweeps_fast {
            chirp(column - low, span)
        } else {
            rudin_shapiro(column - low)
        };
        row[column] = value * amplitude;
    }
    row
}

#[cfg(test)]
mod tests {
    use crate::dsp::C32;
    use crate::waveform::Waveform;

    #[test]
    fn the_presets_have_unit_power_preambles_with_low_peaks() {
        for (name, used) in [("native64", 52), ("native256", 216), ("native1024", 864)] {
            let waveform = Waveform::load(name).unwrap();
            assert_eq!(waveform.layout().active(), used);
            let powers: Vec<f32> = waveform.preamble().iter().map(C32::norm_sqr).collect();
            let mean = powers.iter().sum::<f32>() / powers.len() as f32;
            assert!((mean - 1.0).abs() < 0.06, "{name}: {mean}");
            assert!(powers.iter().all(|&power| power < 2.2), "{name}");
        }
    }
}
