//! The engine on blocks that no waveform of ours makes.

use std::sync::Arc;

use super::engine::Engine;
use super::ledger::{Book, Ledger};
use super::{CompensationOptions, Effort};
use crate::dsp::testing::{bytes, noise};
use crate::dsp::{C32, Fft, Grid, Modulation};
use crate::receive::{Damage, Excerpt, Observation};
use crate::waveform::{Dimensions, Layout, Mode, Pattern, Pilots};

const NOISE: f32 = 3e-4;

/// Pilots that move from row to row, with 16-QAM below the centre and 64-QAM above.
fn scattered(size: usize, rows: usize) -> (Dimensions, Arc<[Pattern]>) {
    let band = || size / 8..size - size / 8;
    let modulation = |column| [Modulation::Qam16, Modulation::Qam64][2 * column / size];
    let pattern = |row: usize| {
        let (pilots, data) = band().partition(|column| column % 12 == 3 * row);
        Pattern::new(Layout::new(size, 0, data, pilots, Vec::new()), modulation)
    };
    let count = size / 12;
    let signs = bytes(4 * count, 3)
        .into_iter()
        .map(|byte| C32::from(f32::from(byte & 2) - 1.0));
    let whole = Layout::new(size, 0, band().collect(), Vec::new(), Vec::new());
    let mode = Mode::continuous(whole, Pilots::new(signs.collect(), count));
    let dimensions = Dimensions {
        modes: vec![Arc::new(mode)],
        max_rows: rows,
    };
    (dimensions, (0..4).map(pattern).collect())
}

/// The error on the data tones before and after, in dB, where `distort` acts on samples of unit power.
fn errors(size: usize, rows: usize, distort: impl Fn(C32) -> C32) -> [f32; 2] {
    let (dimensions, patterns) = scattered(size, rows);
    let mut seen = Observation::new(&dimensions);
    seen.map.set(&dimensions.modes[0], &patterns, rows);
    let (mut sent, mut received) = (Grid::new(rows, size), Grid::new(rows, size));
    let (mut fft, added, labels) = (
        Fft::new(size),
        noise(rows * size, NOISE, 1),
        bytes(rows * size, 2),
    );
    let rms = (dimensions.layout().active() as f32).sqrt();
    for row in 0..rows {
        for lattice in &seen.map.pattern(row).lattices {
            let points = lattice.modulation.points();
            for column in (0..size).filter(|&column| lattice.mask[column] != 0.0) {
                sent[row][column] = points[usize::from(labels[row * size + column]) % points.len()];
            }
        }
        seen.map.place_pilots(row, &mut sent[row]);
        let mut samples = sent[row].to_vec();
        samples.rotate_left(size / 2);
        fft.inverse(&mut samples);
        samples
            .iter_mut()
            .for_each(|x| *x = distort(*x / rms) * rms / size as f32);
        fft.forward(&mut samples);
        samples.rotate_right(size / 2);
        for (column, tone) in samples.into_iter().enumerate() {
            received[row][column] = tone + added[row * size + column];
        }
    }
    let pairs = || sent.flat().iter().zip(received.flat());
    let gain = pairs().map(|(x, y)| y * x.conj()).sum::<C32>()
        / pairs().map(|(x, _)| x.norm_sqr()).sum::<f32>();
    seen.give(&received, &vec![gain; size], NOISE);

    let mut engine = Engine::new(&dimensions, &CompensationOptions::default()).unwrap();
    let book = &mut Book::new(&dimensions, true);
    let mut ledger = Ledger {
        book,
        payload: None,
    };
    engine.run(
        (&seen, &Excerpt::default(), &mut Damage::default()),
        None,
        &mut ledger,
        Effort::Full,
    );
    ledger.close(&seen);
    let best = if book.is_improved {
        &book.best.tones
    } else {
        &seen.equalized
    };
    [&seen.equalized, best].map(|estimate| {
        let tones = (0..rows).flat_map(|row| {
            seen.map
                .pattern(row)
                .layout
                .data()
                .iter()
                .map(move |&at| (row, at))
        });
        let errors: Vec<_> = tones
            .map(|(row, at)| (estimate.tones[row][at] - sent[row][at]).norm_sqr())
            .collect();
        10.0 * (errors.iter().sum::<f32>() / errors.len() as f32).log10()
    })
}

fn limited(x: C32) -> C32 {
    x * (1.2 / x.norm()).min(1.0)
}

#[test]
fn scattered_pilots_and_two_lattices_are_compensated_at_any_size() {
    for (size, rows) in [(96, 40), (1536, 8), (32768, 4)] {
        let [before, after] = errors(size, rows, limited);
        assert!(
            before > -20.0 && after < -29.0,
            "{size}: {before} dB, then {after}"
        );
    }
}

#[test]
fn the_referee_leaves_alone_what_no_model_explains() {
    let folded = |x: C32| x * C32::cis(0.9 * (5.0 * x.re).sin());
    let distortions: [&dyn Fn(C32) -> C32; _] = [&|x| x, &folded, &|x| x + 0.3 * x.conj()];
    for distort in distortions {
        let [before, after] = errors(1536, 8, distort);
        assert!(after < before + 0.1, "{before} dB, then {after}");
    }
}
