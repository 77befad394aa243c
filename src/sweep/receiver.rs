//! A link through the whole transmitter and receiver, with nothing known.

use std::time::Instant;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, RngExt};

use super::link::{Levels, Link, Simulator};
use super::source::Source;
use super::tally::Tally;
use crate::Result;
use crate::compensate::Compensation;
use crate::dsp::C32;
use crate::impair::Channel;
use crate::receive::{Chunk, Equalizer, Frame, FrontEnd, FrontEndOptions, Synchronizer, Transform};
use crate::transmit::{Burst, Modulator, Output, OutputOptions};
use crate::waveform::{Contents, Place};

/// Each frame follows between one and two times so many samples of noise.
const LEAD: usize = 128;

pub(super) struct WholeReceiver {
    link: Link,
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
    /// The packets that were sent.
    contents: Contents,
    burst: Burst,
    sent: Vec<C32>,
    received: Vec<C32>,
    chunk: Chunk,
    frame: Frame,
}

impl WholeReceiver {
    pub fn new(link: &Link, levels: &Levels) -> Result<Self> {
        let (waveform, options) = (&link.waveform, link.compensation());
        let (_, bytes) = link.framer()?;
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
        let mut output =
            Output::with_amplifier(waveform, &unscaled, link.amplifier(), ratio, offset)?;
        if let Some((_, drive)) = &link.masked {
            output = output.governed(drive, link.layout())?;
        }
        let front_end = FrontEndOptions {
            ratio,
            offset,
            adc: options.adc,
            ..FrontEndOptions::default()
        };
        FrontEnd::new(waveform, &front_end)?;
        Ok(Self {
            link: link.clone(),
            modulator,
            output: output.unclamped(),
            meter: Source::new(link)?,
            channel: Channel::new(&channel, levels.power / (full_scale * full_scale), ratio)?,
            front_end,
            transform: Transform::new(waveform),
            equalizer: Equalizer::new(waveform),
            compensation: Compensation::new(waveform, &options)?,
            data: vec![0; bytes],
            contents: Contents::new(waveform),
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
        let (mut framer, _) = self.link.framer()?;
        let place = Place::new(random.random(), 0, true);
        framer.frame(&self.data, place, &mut self.burst)?;
        let format = self.link.waveform.format();
        format.unpack(&self.burst.header, framer.body(), &mut self.contents);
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
        let mut synchronizer = Synchronizer::new(&self.link.waveform);
        let mut front_end = FrontEnd::new(&self.link.waveform, &self.front_end)?;
        let sent = &self.burst.header;
        let sent = (sent.modulation, sent.code, sent.length);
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

    /// The rows of the burst that hold its payload.
    fn sent_rows(&self) -> std::ops::Range<usize> {
        self.link.waveform.mode(&self.burst.header).opening_symbols..self.burst.tones().rows()
    }

    /// Counts the errors in symbols, bits and packets.
    fn score(&self, tally: &mut Tally) {
        let (sent, got) = (self.burst.tones(), self.frame.estimate().tones());
        let rows = self.sent_rows().zip(self.frame.payload_rows());
        let pairs = rows.map(|(there, here)| (&sent[there], &got[here]));
        tally.add_symbols(
            self.link.header.modulation,
            self.link.layout().data(),
            pairs,
        );

        let (sent, got, format) = (
            &self.contents,
            &self.frame.contents,
            self.link.waveform.format(),
        );
        let (mut errors, mut lost) = (0, 0);
        for span in &sent.packets {
            let payload = &sent.bytes[span.payload.clone()];
            let data = format.data(payload).unwrap_or_default();
            let start =
                span.payload.start + data.as_ptr().addr().saturating_sub(payload.as_ptr().addr());
            let bytes = data.iter().zip(&got.bytes[start..]);
            let wrong: u32 = bytes.map(|(sent, got)| (sent ^ got).count_ones()).sum();
            let passed = got
                .packets
                .iter()
                .any(|other| other.payload == span.payload && other.verified.is_some());
            errors += wrong as usize;
            lost += usize::from(wrong > 0 || !passed);
        }
        tally.bits.add_frame(errors, 8 * self.data.len());
        tally.frames.add_frame(lost, sent.packets.len());
    }
}

impl Simulator for WholeReceiver {
    fn run_frame(&mut self, random: &mut Xoshiro256PlusPlus, tally: &mut Tally) -> Result<()> {
        self.transmit(random)?;
        for row in self.sent_rows() {
            self.meter.send_tones(&self.burst.tones()[row]);
            if self.link.masked.is_none() {
                tally.leakage += self.meter.leakage();
            }
            self.meter.measure_peak(tally);
        }
        tally.leakage += self.output.last_leakage().unwrap_or_default();
        let bits = 8 * self.data.len();
        if !self.synchronize()? {
            let packets = self.contents.packets.len();
            tally.bits.add_frame(bits / 2, bits);
            tally.frames.add_frame(packets, packets);
            return Ok(());
        }
        self.transform.run(&mut self.frame);
        self.equalizer.process(&mut self.frame)?;
        let start = Instant::now();
        self.compensation.process(&mut self.frame)?;
        tally.time.add(
            start.elapsed().as_secs_f64(),
            self.frame.payload_rows().len() as f64,
        );
        self.score(tally);
        Ok(())
    }
}
