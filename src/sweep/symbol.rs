//! A link at symbol level: the timing, the channel and the noise's variance are known.

use std::time::{Duration, Instant};

use rand::rngs::Xoshiro256PlusPlus;

use super::converter::Converter;
use super::link::{Baseline, Levels, Link, Simulator};
use super::source::{Source, mirror};
use super::tally::Tally;
use crate::compensate::{Compensation, Method, Probe};
use crate::dsp::{C32, Fft, Grid, Modulation};
use crate::error::within;
use crate::impair::{Taps, gaussian};
use crate::receive::Frame;
use crate::waveform::Waveform;
use crate::{Error, Result};

/// A symbol is drawn this many times before `max_saturated` is taken to be out of reach.
const MOST_DRAWS: usize = 10_000;

pub(super) struct SymbolLevel {
    waveform: Waveform,
    modulation: Modulation,
    real: bool,
    source: Source,
    taps: Taps,
    fft: Fft,
    /// The gain that the receiver is told of, beside the channel.
    gain: C32,
    /// The noise's variance on each tone.
    variance: f32,
    converter: Option<Converter>,
    compensation: Compensation,
    probe: Probe,
    /// For the oracle, each symbol's clipped samples.
    supports: Option<Vec<Vec<usize>>>,
    response: Vec<C32>,
    sent: Grid,
    noise: Grid,
    received: Grid,
    frame: Frame,
}

impl SymbolLevel {
    pub fn new(link: &Link, levels: &Levels) -> Result<Self> {
        let (waveform, layout) = (&link.waveform, link.waveform.layout());
        let size = layout.fft_size();
        let rows = within("symbols", link.symbols(), 1..=waveform.max_rows())?;
        let taps = Taps::new(&link.channel)?;
        within("the number of taps", taps.values.len(), 1..=size)?;
        let complex =
            link.channel.rayleigh.is_some() || taps.values.iter().any(|tap| tap.im != 0.0);
        if link.real && complex {
            return Err(Error::setting("a real signal needs fixed, real taps"));
        }
        let (compensation, probe) = probed_compensation(link)?;
        Ok(Self {
            waveform: waveform.clone(),
            modulation: link.header.modulation,
            real: link.real,
            source: Source::new(link)?,
            taps,
            fft: Fft::new(size),
            gain: if link.corrects_gain() {
                levels.gain
            } else {
                C32::ONE
            },
            variance: (levels.noise * layout.active() as f64 / size as f64) as f32,
            converter: Converter::new(link, levels)?,
            compensation,
            probe,
            supports: (link.baseline == Some(Baseline::Oracle)).then(|| vec![Vec::new(); rows]),
            response: vec![C32::ZERO; size],
            sent: Grid::new(rows, size),
            noise: Grid::new(rows, size),
            received: Grid::new(rows, size),
            frame: Frame::new(waveform),
        })
    }

    fn draw_channel(&mut self, random: &mut Xoshiro256PlusPlus) {
        self.taps.redraw(random);
        self.response.fill(C32::ZERO);
        self.response[..self.taps.values.len()].copy_from_slice(&self.taps.values);
        self.fft.forward(&mut self.response);
        self.response.rotate_right(self.waveform.layout().centre());
    }

    /// Sends one symbol as far as the receiver's FFT. Returns the time spent on repair, or `None`
    /// if the symbol saturates more than the link allows.
    fn pass_symbol(&mut self, row: usize, random: &mut Xoshiro256PlusPlus) -> Option<Duration> {
        self.source.send(row, random, &mut self.sent[row]);
        if let Some(supports) = &mut self.supports {
            supports[row].clear();
            supports[row].extend(self.source.clipped());
        }
        let (noise, received) = (&mut self.noise[row], &mut self.received[row]);
        noise.fill_with(|| gaussian(random) * self.variance.sqrt());
        if self.real {
            mirror(noise);
        }
        for (column, tone) in self.source.tones().enumerate() {
            received[column] = tone * self.response[column] + noise[column];
        }
        let layout = self.waveform.layout();
        let converter = self.converter.as_mut();
        converter.map_or(Some(Duration::ZERO), |converter| {
            converter.convert(layout, received)
        })
    }

    fn score(&self, tally: &mut Tally) {
        let data = self.waveform.layout().data();
        // The lower half of a real signal's tones only repeats the upper.
        let columns = &data[if self.real { data.len() / 2 } else { 0 }..];
        let (tones, rows) = (self.frame.estimate().tones(), 0..self.sent.rows());
        let pairs = rows.clone().map(|row| (&self.sent[row], &tones[row]));
        let bit_errors = tally.add_symbols(self.modulation, columns, pairs);
        tally.add_bits(
            bit_errors,
            rows.len() * columns.len() * self.modulation.bits(),
        );
        for row in rows {
            tally.rate.add(self.rate(row, columns), 1.0);
        }
        self.probe.chosen(|row, column, decided| {
            let right =
                self.modulation.nearest(decided) == self.modulation.nearest(self.sent[row][column]);
            tally.tones_right.add(u8::from(right), 1.0);
        });
    }

    /// The mean of log2(1 + |h|^2 / (|h|^2 var(C - C') + noise)), where C - C' is the distortion
    /// that the method left (Al-Safadi et al., section 5.2).
    fn rate(&self, row: usize, columns: &[usize]) -> f32 {
        let tones = &self.frame.estimate().tones()[row];
        let left = |&column: &usize| {
            let noise = self.noise[row][column] / self.response[column];
            (tones[column] - self.sent[row][column] - noise).norm_sqr()
        };
        let count = columns.len() as f32;
        let distortion = columns
            .iter()
            .map(left)
            .filter(|left| left.is_finite())
            .sum::<f32>()
            / count;
        let bits = |&column: &usize| {
            let noise = self.variance / self.response[column].norm_sqr();
            (1.0 + (distortion + noise).recip()).log2()
        };
        columns.iter().map(bits).sum::<f32>() / count
    }
}

impl Simulator for SymbolLevel {
    fn run_frame(&mut self, random: &mut Xoshiro256PlusPlus, tally: &mut Tally) -> Result<()> {
        self.draw_channel(random);
        let mut spent = Duration::ZERO;
        for row in 0..self.sent.rows() {
            let passed = (0..MOST_DRAWS).find_map(|_| self.pass_symbol(row, random));
            spent += passed.ok_or_else(|| {
                Error::setting("hardly a symbol keeps to `max_saturated`: raise it or adc_ratio")
            })?;
            tally.leakage += self.source.leakage();
            self.source.measure_peak(tally);
        }
        if let Some(supports) = &self.supports {
            self.probe
                .set_supports(supports.iter().map(|row| row.iter().copied()));
        }
        self.response.iter_mut().for_each(|h| *h *= self.gain);
        self.frame.set_symbols(
            self.modulation,
            &self.received,
            &self.response,
            self.variance,
        );
        let start = Instant::now();
        self.compensation.process(&mut self.frame)?;
        spent += start.elapsed();
        tally.time.add(spent.as_secs_f64(), self.sent.rows() as f64);
        self.score(tally);
        Ok(())
    }
}

/// The link's compensation stage, with a view of the tones that a published method chooses.
fn probed_compensation(link: &Link) -> Result<(Compensation, Probe)> {
    let (mut options, probe) = (link.compensation(), Probe::default());
    let oracle = link.baseline == Some(Baseline::Oracle);
    if !oracle && !options.method.is_published() {
        return Ok((Compensation::new(&link.waveform, &options)?, probe));
    }
    let method = std::mem::replace(&mut options.method, Method::None);
    let compensator =
        probe.compensator((!oracle).then_some(method), &link.waveform, &link.sparse)?;
    let stage = Compensation::new(&link.waveform, &options)?.with_compensator(compensator);
    Ok((stage, probe))
}
