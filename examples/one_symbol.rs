//! Compensates one clipped OFDM symbol, with no runtime, sync or frame format.
//!
//! This is the way in for a receiver that has its own channel estimate.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use unclip::compensate::{Compensation, CompensationOptions, Method};
use unclip::dsp::{C32, Fft, Grid, Modulation};
use unclip::receive::Frame;
use unclip::waveform::Waveform;

const MODULATION: Modulation = Modulation::Qam64;
const CLIP_RATIO: f32 = 1.6;
/// The noise variance that the receiver assumes on each tone.
const NOISE: f32 = 1e-4;

fn main() -> unclip::Result<()> {
    let waveform = Waveform::load("native1024")?;
    let size = waveform.layout().fft_size();
    let channel = vec![C32::ONE; size];
    let mut frame = Frame::new(&waveform);

    // An empty symbol shows where the pilots and the unused tones are.
    let mut symbol = Grid::new(1, size);
    frame.set_symbols(MODULATION, &symbol, &channel, NOISE);
    let (points, mut random) = (MODULATION.points(), Xoshiro256PlusPlus::seed_from_u64(1));
    let mut random_point = || points[random.random_range(0..points.len())];
    let sent: Vec<C32> = (0..size)
        .map(|column| {
            frame
                .known_tone(0, column)
                .unwrap_or_else(&mut random_point)
        })
        .collect();

    symbol[0].copy_from_slice(&sent);
    clip(&mut symbol[0]);
    frame.set_symbols(MODULATION, &symbol, &channel, NOISE);

    let mut options = CompensationOptions::default();
    options.method = Method::Ep;
    Compensation::new(&waveform, &options)?.process(&mut frame)?;

    let data = waveform.layout().data();
    let errors = |tones: &[C32]| {
        let is_wrong = |&&column: &&usize| MODULATION.decide(tones[column]) != sent[column];
        data.iter().filter(is_wrong).count()
    };
    let before = errors(&frame.equalized().tones()[0]);
    let after = errors(&frame.estimate().tones()[0]);
    println!(
        "wrong tones of {}: {before} as received, {after} compensated",
        data.len()
    );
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
