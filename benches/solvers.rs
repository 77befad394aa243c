//! The published methods: time for one symbol, and samples a second for band-limited repair.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use unclip::compensate::{Compensation, CompensationOptions, Form, Tones};
use unclip::dsp::{Band, BandLimited, C32, Fft, Grid, Modulation};
use unclip::receive::Frame;
use unclip::transmit::PeakOptions;
use unclip::waveform::{NativeSpec, Waveform};

const SIZE: usize = 512;
const CLIP_RATIO: f32 = 1.3;
/// Eb/N0 of 25 dB on 16-QAM.
const NOISE: f32 = 6.5e-4;

fn gaussian(rng: &mut StdRng, power: f32) -> C32 {
    C32::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * (power / 2.0).sqrt()
}

/// A clipped 16-QAM symbol as received through four Rayleigh taps, and that channel.
fn clipped_symbol(frame: &Frame, rng: &mut StdRng) -> (Grid, Vec<C32>) {
    let (mut fft, mut grid) = (Fft::new(SIZE), Grid::new(1, SIZE));
    let tones = &mut grid[0];
    for (column, tone) in tones.iter_mut().enumerate() {
        *tone = frame
            .known_tone(0, column)
            .unwrap_or(Modulation::Qam16.points()[rng.random_range(0..16)]);
    }
    fft.inverse(tones);
    let level = CLIP_RATIO * (SIZE as f32).sqrt();
    tones
        .iter_mut()
        .for_each(|x| *x *= (level / x.norm()).min(1.0) / SIZE as f32);
    fft.forward(tones);
    let mut channel = vec![C32::ZERO; SIZE];
    channel[..4].fill_with(|| gaussian(rng, 0.25));
    fft.forward(&mut channel);
    tones
        .iter_mut()
        .zip(&channel)
        .for_each(|(tone, h)| *tone = *tone * h + gaussian(rng, NOISE));
    (grid, channel)
}

fn methods(criterion: &mut Criterion) {
    let mut spec = NativeSpec::default();
    (spec.fft_size, spec.guard, spec.null_dc, spec.pilots) = (SIZE, Some(0), false, Some(4));
    let waveform = Waveform::native(&spec).unwrap();
    let (mut frame, mut rng) = (Frame::new(&waveform), StdRng::seed_from_u64(1));
    frame.set_symbols(
        Modulation::Qam16,
        &Grid::new(1, SIZE),
        &[C32::ONE; SIZE],
        NOISE,
    );
    let symbols: Vec<_> = (0..64).map(|_| clipped_symbol(&frame, &mut rng)).collect();

    for (group, form) in [("symbol", Form::Improved), ("symbol-paper", Form::Paper)] {
        let mut group = criterion.benchmark_group(group);
        for method in ["panc", "wiht", "l1", "l1-ls", "wpal", "fbmp", "sabmp"] {
            let mut options = CompensationOptions::off();
            options.method = method.parse().unwrap();
            (options.sparse.form, options.sparse.tones) = (form, Some(Tones::Both));
            let mut stage = Compensation::new(&waveform, &options).unwrap();
            let mut symbols = symbols.iter().cycle();
            group.bench_function(method, |bencher| {
                bencher.iter(|| {
                    let (tones, channel) = symbols.next().unwrap();
                    frame.set_symbols(Modulation::Qam16, tones, channel, NOISE);
                    stage.process(black_box(&mut frame)).unwrap();
                });
            });
        }
    }
}

/// Gaussian noise from `low` to `high` over a floor at −25 dB,
/// of unit power on each rail, saturated at `rail`.
fn saturated_stream(low: f64, high: f64, len: usize, rail: f32) -> Vec<C32> {
    let mut rng = StdRng::seed_from_u64(2);
    let inside =
        |bin: usize| (low..high).contains(&((bin as f64 / len as f64 + 0.5).fract() - 0.5));
    let power = |bin| (f32::from(inside(bin)) / (high - low) as f32 + 3e-3) * 2.0 / len as f32;
    let mut samples: Vec<C32> = (0..len).map(|bin| gaussian(&mut rng, power(bin))).collect();
    Fft::new(len).inverse(&mut samples);
    samples
        .iter()
        .map(|x| C32::new(x.re.clamp(-rail, rail), x.im.clamp(-rail, rail)))
        .collect()
}

fn band_limited(criterion: &mut Criterion) {
    const LEN: usize = 1 << 16;
    let mut group = criterion.benchmark_group("bandlimited");
    group.throughput(Throughput::Elements(LEN as u64));
    let forms = [
        ("centred", -0.25, 0.25),
        ("off-centre", 0.03, 0.37),
        ("paper", -0.25, 0.25),
    ];
    // The share of values that are saturated, and the rail that a unit Gaussian exceeds so often.
    // The last is near the dearest case: denser windows are left alone.
    for (percent, rail) in [(2, 2.326), (20, 1.282), (40, 0.842)] {
        for (name, low, high) in forms {
            let (band, noise) = (Band::Complex { low, high }, BandLimited::REGULARISATION);
            let repair = if name == "paper" {
                BandLimited::nearest(band, 16, noise)
            } else {
                BandLimited::new(band, BandLimited::NEIGHBOURS, noise)
            };
            let (mut repair, raw) = (repair.unwrap(), saturated_stream(low, high, LEN, rail));
            let (mut samples, rail) = (raw.clone(), C32::new(rail, rail));
            group.bench_function(format!("{name}/{percent}"), |bencher| {
                bencher.iter(|| {
                    samples.copy_from_slice(&raw);
                    repair.repair(black_box(&mut samples), 0..LEN, -rail, rail)
                });
            });
        }
    }
}

/// The transmitter's side, on 256 tones of which 51 are reserved.
fn peaks(criterion: &mut Criterion) {
    let mut spec = NativeSpec::default();
    (spec.guard, spec.reserved) = (Some(0), 51);
    let (waveform, mut rng) = (Waveform::native(&spec).unwrap(), StdRng::seed_from_u64(3));
    let original: Vec<C32> = (0..spec.fft_size)
        .map(|_| gaussian(&mut rng, 1.0))
        .collect();
    let mut symbol = original.clone();
    let mut group = criterion.benchmark_group("peaks");
    for name in ["largest", "threshold", "clip-filter", "tellado"] {
        let options: PeakOptions = name.parse().unwrap();
        let mut reducer = options.build(waveform.layout()).unwrap().unwrap();
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                symbol.copy_from_slice(&original);
                reducer.reduce(black_box(&mut symbol));
            });
        });
    }
}

criterion_group!(benches, methods, band_limited, peaks);
criterion_main!(benches);
