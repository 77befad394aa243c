//! The blocks for OFDM of one's own, between FutureSDR's.

#![cfg(feature = "runtime")]

use futuresdr::blocks::{Fft, FftDirection, Head, VectorSink, VectorSource};
use futuresdr::prelude::*;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use unclip::blocks;
use unclip::compensate::{
    CompensationOptions, Demodulator, ResourceGrid, SymbolCompensator, ToneKind,
};
use unclip::dsp::{self, C32, Modulation};

const SIZE: usize = 256;
const PREFIX: usize = 32;
const SYMBOLS: usize = 301;

/// Pilots on every eighth tone, which move by four from symbol to symbol.
fn kind(at: usize) -> ToneKind {
    match (at % SIZE, at / SIZE % 2) {
        (..28 | 228.., _) => ToneKind::Empty,
        (column, row) if column % 8 == 4 * row => ToneKind::Pilot,
        _ => ToneKind::Data,
    }
}

struct Link {
    grid: ResourceGrid,
    pilots: Vec<C32>,
    sent: Vec<C32>,
    /// Each symbol's samples without their prefix, behind a limiter and an echo.
    bodies: Vec<C32>,
}

fn link() -> Link {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut point = |it: Modulation| it.points()[random.random_range(0..it.points().len())];
    let values: Vec<C32> = (0..2 * SIZE).map(|_| point(Modulation::Qpsk)).collect();
    let tone = |at| match kind(at) {
        ToneKind::Data => point(Modulation::Qam64),
        ToneKind::Pilot => values[at % values.len()],
        _ => C32::ZERO,
    };
    let sent: Vec<C32> = (0..SYMBOLS * SIZE).map(tone).collect();
    let (mut bodies, mut fft) = (sent.clone(), dsp::Fft::new(SIZE));
    for body in bodies.chunks_mut(SIZE) {
        body.rotate_left(SIZE / 2);
        fft.inverse(body);
        let clip = |x: &C32| x * (1.3 * 200f32.sqrt() / x.norm()).min(1.0) / SIZE as f32;
        let clipped: Vec<C32> = body.iter().map(clip).collect();
        for (n, sample) in body.iter_mut().enumerate() {
            *sample = clipped[n] + C32::new(0.0, 0.3) * clipped[(n + SIZE - 2) % SIZE];
        }
    }
    let kinds: Vec<_> = (0..2 * SIZE).map(kind).collect();
    let pilots = (0..2 * SIZE).filter(|&at| kind(at) == ToneKind::Pilot);
    Link {
        grid: ResourceGrid::new(SIZE, &kinds, &[Modulation::Qam64]).unwrap(),
        pilots: pilots.map(|at| values[at]).collect(),
        sent,
        bodies,
    }
}

/// The data tones that are decided wrongly in the first `symbols`.
fn errors(sent: &[C32], tones: &[C32], symbols: usize) -> usize {
    assert_eq!(tones.len(), sent.len());
    let is_wrong =
        |&at: &usize| kind(at) == ToneKind::Data && Modulation::Qam64.decide(tones[at]) != sent[at];
    (0..symbols * SIZE).filter(is_wrong).count()
}

fn run(flowgraph: Flowgraph) -> Result<Flowgraph> {
    futuresdr::runtime::config::set("ctrlport_enable", false);
    Ok(Runtime::new().run(flowgraph)?)
}

#[test]
fn the_tones_of_a_stock_fft_are_corrected() -> Result<()> {
    let link = link();
    let core =
        SymbolCompensator::with_delays(&link.grid, 0.0..=4.0, &CompensationOptions::default())?;
    let compensator = blocks::SymbolCompensator::new(core, 20, 1e-4, &link.pilots)?;
    // FutureSDR's `Fft` drops what is still in its input when that ends, so the input runs on.
    let (source, head, sink) = (
        VectorSource::<C32>::new(link.bodies.repeat(2)),
        Head::<C32>::new(link.sent.len() as u64),
        VectorSink::<C32>::new(0),
    );
    let fft: Fft = Fft::with_options(SIZE, FftDirection::Forward, true, None);
    let mut flowgraph = Flowgraph::new();
    connect!(flowgraph, source > fft > head > compensator > sink);
    let flowgraph = run(flowgraph)?;
    // The last frame is one symbol.
    assert_eq!(
        errors(&link.sent, flowgraph.block(&sink)?.items(), SYMBOLS - 1),
        0
    );
    Ok(())
}

#[test]
fn samples_become_corrected_tones() -> Result<()> {
    let link = link();
    let symbols = link
        .bodies
        .chunks(SIZE)
        .flat_map(|body| body[SIZE - PREFIX..].iter().chain(body));
    let samples = [C32::ZERO; 500].iter().chain(symbols).copied().collect();
    let core = Demodulator::new(
        &link.grid,
        &[PREFIX],
        &link.pilots,
        &CompensationOptions::default(),
    )?;
    let (source, sink) = (VectorSource::<C32>::new(samples), VectorSink::<C32>::new(0));
    let demodulator = blocks::Demodulator::new(core);
    let mut flowgraph = Flowgraph::new();
    connect!(flowgraph, source > demodulator > sink);
    let flowgraph = run(flowgraph)?;
    assert_eq!(
        errors(&link.sent, flowgraph.block(&sink)?.items(), SYMBOLS),
        0
    );
    Ok(())
}
