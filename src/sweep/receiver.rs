//! A link through the whole transmitter and receiver, with nothing known.

use std::time::Instant;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, RngExt};

use super::link::{Levels, Link, Simulator};
use super::source::Source;
use super::tally::Tally;
use crate::Result;
use crate::compensate::Compensation;
use crate::dsp::{C32, Modulation};
use crate::error::within;
use crate::fec::Code;
use crate::impair::Channel;
use crate::receive::{Chunk, Equalizer, Frame, FrontEnd, FrontEndOptions, Synchronizer, Transform};
use crate::transmit::{Burst, Framer, Modulator, Output, OutputOptions};
use crate::waveform::{Place, Waveform};

/// Each frame follows between one and two times so many samples of noise.
const LEAD: usize = 128;
/// What follows the data in a payload that wraps it.
const FCS_BYTES: usize = 4;

pub(super) struct WholeReceiver {
    waveform: Waveform,
    modulation: Modulation,
    code: Code,
    modulator: Modulator,
    output: Output,
    /// Sends the same symbols again, to measure their peaks and leakage.
    meter: Source,
    channel: Channel,
    front_end: FrontEndOptions,
    transform: Transform,
    equalizer: Equalizer,
    compensation: Compensation,
    data: Vec<u8>,
    burst: Burst,
    sent: Vec<C32>,
    received: Vec<C32>,
    chunk: Chunk,
    frame: Frame,
}

impl WholeReceiver {
    pub fn new(link: &Link, levels: &Levels) -> Result<Self> {
        let (waveform, options) = (&link.waveform, link.compensation());
        let most = Framer::new(waveform, link.modulation, link.code())?.max_frame_bytes();
        let bytes = within("frame_bytes", link.frame_bytes(), 1..=most)?;
        let modulator = match link.reducer()? {
            Some(reducer) => Modulator::new(waveform).with_peak_reducer(reducer),
            None => Modulator::new(waveform),
        };
        let unscaled = OutputOptions {
            backoff: Some(0.0),
            ..OutputOptions::default()
        };
        let full_scale = link.amplifier().map_or(1.0, |(_, ratio)| ratio);
        let mut channel = link.channel.clone();
        channel.snr = (levels.noise > 0.0).then(|| 10.0 * (levels.power / levels.noise).log10());
        let (ratio, offset) = link.placement();
        let output = Output::with_amplifier(waveform, &unscaled, link.amplifier(), ratio, offset)?;
        let front_end = FrontEndOptions {
            ratio,
            offset,
            adc: options.adc,
            ..FrontEndOptions::default()
        };
        FrontEnd::new(waveform, &front_end)?;
        Ok(Self {
            waveform: waveform.clone(),
            modulation: link.modulation,
            code: link.code(),
            modulator,
            output: output.unclamped(),
            meter: Source::new(link)?,
            channel: Channel::new(&channel, levels.power / (full_scale * full_scale), ratio)?,
            front_end,
            transform: Transform::new(waveform),
            equalizer: Equalizer::new(waveform),
            compensation: Compensation::new(waveform, &options)?,
            data: vec![0; bytes],
            burst: Burst::new(waveform),
            sent: Vec::new(),
            received: Vec::new(),
            chunk: Chunk::default(),
            frame: Frame::new(waveform),
        })
    }

    fn transmit(&mut self, random: &mut Xoshiro256PlusPlus) -> Result<()> {
        random.fill_bytes(&mut self.data);
        // A framer counts its frames, so one that is reused would send different ones.
        let mut framer = Framer::new(&self.waveform, self.modulation, self.code)?;
        let place = Place::new(random.random(), 0, true);
        framer.frame(&self.data, place, &mut self.burst)?;
        self.modulator.modulate(&mut self.burst);
        self.sent.clear();
        let lead = random.random_range(LEAD..2 * LEAD) as f64 * self.front_end.ratio;
        self.sent.resize(lead as usize, C32::ZERO);
        self.output.process(&self.burst, &mut self.sent);
        self.output.finish(&mut self.sent);
        self.received.clear();
        self.channel.reseed(random.next_u64());
        self.channel.process(&self.sent, &mut self.received);
        self.channel.finish(&mut self.received);
        Ok(())
    }

    /// Looks for the frame that was sent, and returns whether it was found.
    fn synchronize(&mut self) -> Result<bool> {
        // These two remember their stream, which would tie one frame to the last.
        let mut synchronizer = Synchronizer::new(&self.waveform);
        let mut front_end = FrontEnd::new(&self.waveform, &self.front_end)?;
        let length = self.data.len() + self.waveform.format().wrapping();
        let sent = (self.modulation, self.code, length);
        let mut found = false;
        for piece in self.received.chunks(8192).map(Some).chain([None]) {
            match piece {
                Some(_) if found => continue,
                Some(samples) => front_end.process(samples, &mut self.chunk),
                None => front_end.gap(0, &mut self.chunk),
            }
            synchronizer.push(&self.chunk);
            while !found && synchronizer.pull(&mut self.frame) {
                let header = self.frame.header();
                found = (header.modulation, header.code, header.length) == sent;
            }
        }
        Ok(found)
    }

    /// Counts the symbols, and returns the bit errors.
    fn score(&self, tally: &mut Tally) -> usize {
        let (sent, got) = (self.burst.tones(), self.frame.estimate().tones());
        let rows = (self.waveform.header_symbols()..).zip(self.frame.payload_rows());
        let pairs = rows.map(|(there, here)| (&sent[there], &got[here]));
        tally.add_symbols(self.modulation, self.waveform.layout().data(), pairs);
        let start = self.waveform.format().wrapping().saturating_sub(FCS_BYTES);
        let bytes = self.data.iter().zip(&self.frame.payload()[start..]);
        bytes
            .map(|(sent, got)| (sent ^ got).count_ones() as usize)
            .sum()
    }
}

impl Simulator for WholeReceiver {
    fn run_frame(&mut self, random: &mut Xoshiro256PlusPlus, tally: &mut Tally) -> Result<()> {
        self.transmit(random)?;
        for row in self.waveform.header_symbols()..self.burst.tones().rows() {
            self.meter.send_tones(&self.burst.tones()[row]);
            self.meter.measure(tally);
        }
        let bits = 8 * self.data.len();
        if !self.synchronize()? {
            tally.add_bits(bits / 2, bits);
            return Ok(());
        }
        self.transform.run(&mut self.frame);
        self.equalizer.run(&mut self.frame);
        let start = Instant::now();
        self.compensation.run(&mut self.frame);
        tally.time.add(
            start.elapsed().as_secs_f64(),
            self.frame.payload_rows().len() as f64,
        );
        let errors = self.score(tally);
        tally.bits.add_frame(errors, bits);
        tally
            .frames
            .add_frame(usize::from(errors > 0 || !self.frame.ok()), 1);
        Ok(())
    }
}
