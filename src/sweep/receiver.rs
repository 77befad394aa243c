//! A link through the whole transmitter and receiver, with nothing known.

use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, RngExt};

use super::link::{Levels, Link, Simulator};
use super::source::Source;
use super::stream::Stream;
use super::tally::Tally;
use crate::Result;
use crate::compensate::Pipeline;
use crate::dsp::C32;
use crate::fec::bit_distance;
use crate::impair::Channel;
use crate::receive::{Frame, FrontEndOptions};
use crate::transmit::{Burst, Modulator, Output, OutputOptions};
use crate::waveform::dvb_t::PACKET;
use crate::waveform::{Contents, Header, Place};

/// Each frame follows between one and two times so many samples of noise.
const LEAD: usize = 128;

pub(super) struct WholeReceiver {
    link: Link,
    modulator: Modulator,
    output: Output,
    /// Sends the same symbols again, to measure their peaks and leakage.
    meter: Source,
    channel: Channel,
    /// The capture's samples for each of the waveform's.
    ratio: f64,
    receiver: Pipeline,
    data: Vec<u8>,
    /// The packets that were sent.
    contents: Contents,
    burst: Burst,
    sent: Vec<C32>,
    received: Vec<C32>,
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
            ..FrontEndOptions::default()
        };
        Ok(Self {
            link: link.clone(),
            modulator,
            output: output.unclamped(),
            meter: Source::new(link)?,
            channel: Channel::new(&channel, levels.power / (full_scale * full_scale), ratio)?,
            ratio,
            receiver: Pipeline::new(waveform, &front_end, &options)?,
            data: vec![0; bytes],
            contents: Contents::new(waveform),
            burst: Burst::new(waveform),
            sent: Vec::new(),
            received: Vec::new(),
        })
    }

    fn transmit(&mut self, random: &mut Xoshiro256PlusPlus) -> Result<()> {
        // A framer counts its frames, so one that is reused would send different ones.
        let (mut framer, _) = self.link.framer()?;
        framer.invent(&mut self.data, random);
        let place = Place::new(random.random(), 0, true);
        framer.frame_whole(&self.data, place, &mut self.burst)?;
        let format = self.link.waveform.format();
        format.unpack(&self.burst.header, framer.body(), &mut self.contents);
        self.modulator.modulate(&mut self.burst);
        self.sent.clear();
        let lead = random.random_range(LEAD..2 * LEAD) as f64 * self.ratio;
        self.sent.resize(lead as usize, C32::ZERO);
        self.output.process(&self.burst, &mut self.sent);
        self.output.finish(&mut self.sent);
        self.received.clear();
        self.channel.reseed(random.next_u64());
        self.channel.process(&self.sent, &mut self.received);
        self.channel.finish(&mut self.received);
        Ok(())
    }

    /// Receives the frame that was sent, and returns its payload's symbols if it was found.
    fn receive(&mut self, tally: &mut Tally) -> Option<usize> {
        let (sent, mut symbols) = (&self.burst.header, None);
        let truth = (&self.link, &self.burst, &self.contents);
        let mut stream = self
            .link
            .waveform
            .is_dvb_t()
            .then(|| Stream::new(&self.data));
        let mut deliver = |frame: &Frame| {
            if let Some(stream) = &mut stream {
                *symbols.get_or_insert(0) += stream.score(frame, &self.burst, tally);
                return;
            }
            let key = |header: &Header| (header.modulation, header.code, header.length);
            if symbols.is_none() && key(frame.header()) == key(sent) {
                score(frame, truth, self.data.len(), tally);
                symbols = Some(frame.payload_rows().len());
            }
        };
        // The receiver remembers its stream, which would tie one frame to the last.
        self.receiver.reset();
        self.receiver.stopwatch = Some(Duration::ZERO);
        self.receiver.process(&self.received, &mut deliver);
        self.receiver.finish(&mut deliver);
        stream
            .filter(|_| symbols.is_some())
            .into_iter()
            .for_each(|stream| stream.finish(tally));
        symbols
    }
}

/// The rows of a burst that hold its payload.
fn sent_rows(link: &Link, burst: &Burst) -> std::ops::Range<usize> {
    link.waveform.mode(&burst.header).opening_symbols..burst.tones().rows()
}

/// Counts the errors in symbols, bits and packets, of which the data had so many `bytes`.
fn score(
    frame: &Frame,
    (link, burst, sent): (&Link, &Burst, &Contents),
    bytes: usize,
    tally: &mut Tally,
) {
    let rows = sent_rows(link, burst).zip(frame.payload_rows());
    let pairs = rows.map(|(there, here)| (&burst.tones()[there], &frame.estimate().tones()[here]));
    tally.add_symbols(link.header.modulation, link.layout().data(), pairs);

    let (got, format) = (&frame.contents, link.waveform.format());
    let (mut errors, mut lost) = (0, 0);
    for span in &sent.packets {
        let payload = &sent.bytes[span.payload.clone()];
        let data = format.data(payload).unwrap_or_default();
        let start =
            span.payload.start + data.as_ptr().addr().saturating_sub(payload.as_ptr().addr());
        let wrong = bit_distance(data, &got.bytes[start..]);
        let passed = got
            .packets
            .iter()
            .any(|other| other.payload == span.payload && other.verified.is_some());
        errors += wrong;
        lost += usize::from(wrong > 0 || !passed);
    }
    tally.bits.add_frame(errors, 8 * bytes);
    tally.frames.add_frame(lost, sent.packets.len());
}

impl Simulator for WholeReceiver {
    fn run_frame(&mut self, random: &mut Xoshiro256PlusPlus, tally: &mut Tally) -> Result<()> {
        self.transmit(random)?;
        for row in sent_rows(&self.link, &self.burst) {
            self.meter.send_tones(&self.burst.tones()[row]);
            if self.link.masked.is_none() {
                tally.leakage += self.meter.leakage();
            }
            self.meter.measure_peak(tally);
        }
        tally.leakage += self.output.last_leakage().unwrap_or_default();
        if let Some((symbols, time)) = self.receive(tally).zip(self.receiver.stopwatch) {
            tally.time.add(time.as_secs_f64(), symbols as f64);
        } else {
            let (bits, packets) = match self.link.waveform.is_dvb_t() {
                true => (8 * self.data.len(), self.data.len() / PACKET),
                false => (8 * self.data.len(), self.contents.packets.len()),
            };
            tally.bits.add_frame(bits / 2, bits);
            tally.frames.add_frame(packets, packets);
        }
        Ok(())
    }
}
