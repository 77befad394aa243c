//! From the samples of anyone's OFDM to corrected tones.

use std::fmt;
use std::sync::{Arc, Mutex};

use super::corrector::{Corrected, Corrector};
use super::grid::{ResourceGrid, common_rows};
use super::input::finite;
use super::slots::Slots;
use super::{BLOCK_TONES, MOST_PERIOD_TONES};
use crate::compensate::CompensationOptions;
use crate::dsp::C32;
use crate::error::within;
use crate::receive::{
    Chunk, Equalizer, Frame, FrontEnd, FrontEndOptions, Indirect, PrefixSynchronizer,
};
use crate::waveform::{Definition, Symbol, Waveform};
use crate::{Error, Result};

/// Samples go through the stages in pieces of this length, so that they stay in the cache.
const PIECE: usize = 8192;

/// A receiver for any OFDM that has cyclic prefixes and pilots.
///
/// It finds the symbols by their prefixes, and the carrier and the grid's first row by the pilots. It
/// estimates the channel, and undoes the converter's saturation and the transmitter's distortion.
/// After a gap or a loss of the signal it starts again, with the grid's first row.
pub struct Demodulator {
    front_end: FrontEnd,
    synchronizer: PrefixSynchronizer,
    equalizer: Equalizer,
    corrector: Corrector,
    chunk: Chunk,
    frame: Frame,
    /// The rows after which the grid and its pilots' values repeat.
    rows: usize,
    /// The sample at which the last block that was handed on ended.
    reached: Option<u64>,
}

impl Demodulator {
    /// The `prefixes` are in samples, and repeat from the grid's first row on. `pilots` are as in
    /// [`Symbols`](super::Symbols).
    pub fn new(
        grid: &ResourceGrid,
        prefixes: &[usize],
        pilots: &[C32],
        options: &CompensationOptions,
    ) -> Result<Self> {
        let (size, rows) = (grid.fft_size(), grid.rows_with(pilots.len())?);
        finite("pilot_values", pilots)?;
        if pilots.iter().filter(|&&value| value != C32::ZERO).count() < 2 {
            return Err(Error::setting(
                "the grid is found by its 'pilots', so it needs two or more that are not 0",
            ));
        }
        within(
            "the number of values of 'prefix'",
            prefixes.len(),
            1..=MOST_PERIOD_TONES / size,
        )?;
        for &prefix in prefixes {
            within("'prefix'", prefix, 2..=size / 2)?;
        }
        let period = common_rows(grid.period(), prefixes.len(), size)?;
        within(
            "the symbols in which the grid and 'prefix' repeat",
            period,
            1..=2 * MOST_PERIOD_TONES / size,
        )?;
        let block = (BLOCK_TONES / size).max(4).next_multiple_of(period);
        let mut mode = grid.mode(common_rows(rows, period, size)?, pilots, prefixes);
        mode.max_symbols = block + period;
        let symbol = |(row, it): (usize, &Symbol)| {
            let pilots = mode.pilots.of(row).iter().map(C32::norm_sqr).sum::<f32>();
            (pilots + it.layout.data().len() as f32, pilots > 0.0)
        };
        let slots = Slots {
            modulation: grid.modulation,
            period: period as u64,
            block: block as u64,
            cycle: mode.cycle.iter().enumerate().map(symbol).collect(),
            level: 0.0,
        };
        let waveform = Waveform::new(Definition::continuous("the grid", mode, Box::new(slots)));
        let (dimensions, mut frame) = (waveform.dimensions(), Frame::new(&waveform));
        if !grid.order.is_empty() {
            let patterns = waveform.first_mode().patterns(grid.modulation);
            let indirect = Indirect::new(dimensions, patterns, &grid.order);
            frame.seen.map.indirect = Some(Arc::new(Mutex::new(indirect)));
        }
        let front_end = FrontEndOptions {
            adc: options.adc,
            ..FrontEndOptions::default()
        };
        Ok(Self {
            front_end: FrontEnd::new(&waveform, &front_end)?,
            synchronizer: PrefixSynchronizer::new(&waveform)?,
            equalizer: Equalizer::new(&waveform),
            corrector: Corrector::new(dimensions, options)?,
            chunk: Chunk::default(),
            frame,
            rows,
            reached: None,
        })
    }

    /// Takes the next samples, and returns the symbols of each block that they complete. The results
    /// do not depend on how the stream is cut.
    pub fn process(&mut self, samples: &[C32]) -> Corrected {
        let mut corrected = Corrected::default();
        for piece in samples.chunks(PIECE) {
            self.front_end.process(piece, &mut self.chunk);
            self.drain(&mut corrected);
        }
        corrected
    }

    /// Breaks the stream where `lost` samples are missing, and returns the whole symbols before them.
    pub fn gap(&mut self, lost: u64) -> Corrected {
        let mut corrected = Corrected::default();
        self.front_end.gap(lost, &mut self.chunk);
        self.drain(&mut corrected);
        self.reached = None;
        corrected
    }

    /// Ends the stream, and returns its last whole symbols. More samples may follow as a new stream.
    pub fn finish(&mut self) -> Corrected {
        self.gap(0)
    }

    fn drain(&mut self, corrected: &mut Corrected) {
        self.synchronizer.push(&self.chunk);
        while self.synchronizer.pull(&mut self.frame) {
            let (span, frame) = (self.frame.span(), &mut self.frame);
            let (position, arrival, mode) = (
                frame.header.position,
                frame.seen.arrival,
                Arc::clone(&frame.seen.map.mode),
            );
            let follows = (self.reached)
                .is_some_and(|end| end.abs_diff(span.start) < mode.layout.fft_size() as u64);
            let place = |row: usize| (position.symbol + row) % self.rows;
            let mut rows = position.overlap..frame.seen.map.rows();
            rows.start = rows
                .clone()
                .find(|&row| follows || place(row) == 0)
                .unwrap_or(rows.end);
            if rows.is_empty() {
                continue;
            }
            self.equalizer.fit(&mut frame.seen, None, true);
            let block = (&mut frame.seen, &frame.excerpt, &mut frame.damage);
            let start = |row| arrival.window + mode.window_offset(row) as f64 * arrival.ratio;
            corrected.append(Corrected {
                rows: rows.clone().map(place).collect(),
                starts: rows.clone().map(|row| start(row).round() as u64).collect(),
                ..self.corrector.run(block, arrival.scale, rows.start)
            });
            self.reached = Some(span.end);
        }
    }
}

impl fmt::Debug for Demodulator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Demodulator")
            .field("layout", self.frame.layout())
            .finish_non_exhaustive()
    }
}
