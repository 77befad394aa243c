//! Compensates one clipped OFDM symbol, with no runtime, sync or frame format.
//!
//! This is the way in for a receiver that has its own channel estimate.

use unclip::compensate::{CompensationOptions, Method, SymbolCompensator, Symbols, ToneKind};
use unclip::dsp::{C32, Fft, Modulation};

const SIZE: usize = 1024;
const MODULATION: Modulation = Modulation::Qam64;
const CLIP_RATIO: f32 = 1.6;

fn main() -> unclip::Result<()> {
    // Any bits that look random will do. These are from a linear congruential generator.
    let states = std::iter::successors(Some(1u32), |x| {
        Some(x.wrapping_mul(1_664_525).wrapping_add(1_013_904_223))
    });
    let point = |state: u32| MODULATION.points()[(state >> (32 - MODULATION.bits())) as usize];
    let sent: Vec<C32> = states.map(point).take(SIZE).collect();
    let mut received = sent.clone();
    clip(&mut received);

    let mut options = CompensationOptions::default();
    options.method = Method::Ep;
    let mut compensator = SymbolCompensator::new(&[ToneKind::Data; SIZE], MODULATION, &options)?;
    let corrected = compensator.process(&Symbols {
        tones: &received,
        channel: &[C32::ONE],
        noise: &[1e-4],
        pilots: &[],
    })?;

    let errors = |tones: &[C32]| {
        let is_wrong = |&(&tone, &sent): &(&C32, &C32)| MODULATION.decide(tone) != sent;
        tones.iter().zip(&sent).filter(is_wrong).count()
    };
    let (before, after) = (errors(&received), errors(&corrected.tones));
    println!("wrong tones of {SIZE}: {before} as received, {after} compensated");
    assert!(after < before);
    Ok(())
}

/// Limits the magnitude of a symbol's samples, and returns it to tones.
fn clip(symbol: &mut [C32]) {
    let (size, mut fft) = (symbol.len() as f32, Fft::new(symbol.len()));
    fft.inverse(symbol);
    let rms = (symbol.iter().map(C32::norm_sqr).sum::<f32>() / size).sqrt();
    for sample in symbol.iter_mut() {
        *sample *= (CLIP_RATIO * rms / sample.norm()).min(1.0) / size;
    }
    fft.forward(symbol);
}
