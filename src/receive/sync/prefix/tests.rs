//! A signal that is nothing like DVB-T: a slot of 5G, whose first prefix is longer.

use super::*;
use crate::dsp::testing::noise;
use crate::dsp::{C32, Fft, Grid, Modulation, phasor};
use crate::fec::Code;
use crate::receive::{FrontEnd, FrontEndOptions};
use crate::waveform::{Definition, Format, Header, Layout, Symbol};

const SIZE: usize = 1024;
const SLOT: u64 = 14;
const BAND: Range<usize> = 206..818;

/// Each block is one slot.
struct Slots;

impl Schedule for Slots {
    fn begin(&mut self, _: &Waveform, _: u64) {}
    fn first_from(&self, symbol: u64) -> u64 {
        symbol.next_multiple_of(SLOT)
    }
    fn end(&self, own: u64) -> u64 {
        own + SLOT
    }
    fn start(&self, own: Range<u64>) -> i64 {
        own.start as i64
    }
    fn least(&self) -> u64 {
        SLOT
    }
    fn header(&self, _: Range<u64>) -> Header {
        Header::new(Modulation::Qpsk, Code::None)
    }
}

impl Format for Slots {
    fn write_header(&self, _: &Waveform, _: &Header, _: &mut Grid, _: usize) {}
    fn schedule(&self) -> Option<Box<dyn Schedule>> {
        Some(Box::new(Self))
    }
    fn supports(&self, _: &Header) -> bool {
        false
    }
    fn interleave(&self, _: &Mode, _: &Header, bit: (usize, usize)) -> usize {
        bit.1
    }
    fn max_length(&self) -> usize {
        0
    }
    fn room(&self, _: &Header, _: usize, _: Option<usize>) -> usize {
        0
    }
}

#[test]
fn a_list_of_prefixes_is_followed_from_the_first_slot() {
    let prefixes = [&[88][..], &[72; 13]].concat();
    let points = |count, seed| -> Vec<C32> {
        let values = noise(count, 1.0, seed).into_iter();
        values.map(|value| Modulation::Qpsk.decide(value)).collect()
    };
    let symbol = |row: u64| {
        let (data, pilots) = match row {
            2 | 11 => (Vec::new(), BAND.step_by(2).collect()),
            _ => (BAND.collect(), Vec::new()),
        };
        let (values, fixed) = (points(pilots.len(), row), Vec::new());
        let layout = Layout::new(SIZE, 72, data, pilots, Vec::new());
        (Symbol { layout, fixed }, values)
    };
    let (cycle, pilots): (_, Vec<_>) = (0..SLOT).map(symbol).unzip();
    let mut mode = Mode::cyclic(cycle, &pilots, &prefixes);
    mode.max_symbols = 3 * SLOT as usize;
    let waveform = Waveform::new(Definition::continuous("slots", mode, Box::new(Slots)));

    let (mode, lead, cfo) = (waveform.first_mode(), 5321, 17.3 / SIZE as f64);
    let (mut samples, mut body) = (vec![C32::ZERO; lead], vec![C32::ZERO; SIZE]);
    for row in 0..6 * SLOT as usize {
        let (layout, mut tones) = (mode.layout_of(row), points(SIZE, 100 + row as u64));
        (tones.iter_mut().zip(&*layout.data_mask)).for_each(|(tone, mask)| *tone *= mask);
        mode.pilots.place(layout, row, &mut tones);
        layout.synthesize(&mut Fft::new(SIZE), &tones, &mut body);
        samples.extend(
            body[SIZE - prefixes[row % prefixes.len()]..]
                .iter()
                .chain(&body),
        );
    }
    let slot = (samples.len() - lead) as u64 / 6;
    for (n, hiss) in noise(samples.len(), 0.01, 1).into_iter().enumerate() {
        samples[n] = samples[n] * phasor(cfo * n as f64) + hiss;
    }

    let mut front_end = FrontEnd::new(&waveform, &FrontEndOptions::default()).unwrap();
    let mut sync = PrefixSynchronizer::new(&waveform).unwrap();
    let (mut chunk, mut frame, mut ends) = (Chunk::default(), Frame::new(&waveform), Vec::new());
    for piece in samples.chunks(3000).map(Some).chain([None]) {
        match piece {
            Some(piece) => front_end.process(piece, &mut chunk),
            None => front_end.gap(0, &mut chunk),
        }
        sync.push(&chunk);
        while sync.pull(&mut frame) {
            assert!((frame.cfo() - cfo).abs() * (SIZE as f64) < 0.01);
            ends.push(frame.span().end);
        }
    }
    assert_eq!(ends.len(), 6);
    let is_right = |(n, end): (u64, &u64)| end.abs_diff(lead as u64 + n * slot) < 8;
    assert!((1..).zip(&ends).all(is_right), "{ends:?}");
}
