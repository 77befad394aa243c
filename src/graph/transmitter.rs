//! The transmitter's half of a graph: from data to samples.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futuresdr::runtime::{BlockId, BlockRef};

use super::builder::{Graph, add};
use super::coding::Coding;
use super::config::Config;
use crate::blocks::{
    Amplifier, Channel, DataSource, DatagramSource, Dropped, Framer, Modulator, Payload, SwapIq,
    Tap,
};
use crate::impair;
use crate::link::SignalPlacement;
use crate::monitor::Emission;
use crate::receive::FrontEnd;
use crate::settings::{rounded, si};
use crate::transmit::{DEFAULT_GAP, Drive, Quality, packets};
use crate::waveform::Waveform;
use crate::waveform::dvb_t::{self, PACKET};
use crate::{Error, Result, TransmitterBuilder, udp};

/// How long a part-filled frame from a pipe waits for more, when somebody is waiting for it.
const PATIENCE: Duration = Duration::from_millis(50);

/// The same for the repair frames of a pipe's data. A longer wait protects it better.
const SEGMENT_TIME: Duration = Duration::from_millis(500);

/// What a transmitter sent.
pub(crate) struct Sent {
    /// The waveform, modulation, code and impairments, in words.
    pub link: String,
    /// Each packet of an aggregate or a transport stream counts as one.
    pub frames: u64,
    pub is_stream: bool,
    pub bytes: u64,
    pub bit_rate: String,
    pub quality: Quality,
    /// Whether the leakage is that of no amplifier in particular.
    pub assumes_limiter: bool,
    pub dropped: Arc<Dropped>,
}

/// Where the data comes from.
pub(super) enum Origin {
    Stream(Box<DataSource>),
    Datagrams(Box<DatagramSource>),
}

/// What the samples are bound for.
#[derive(Clone, Copy)]
pub(super) enum Destination {
    File,
    /// A radio or a pipe, where somebody is waiting for each frame.
    Live,
    /// The channel model alone, which has no full scale.
    Model,
}

/// The chain from the framer to the channel model.
pub(super) struct Transmitter {
    framer: BlockId,
    amplifier: BlockRef<Amplifier>,
    /// The block whose output is the finished samples.
    pub last: BlockId,
    /// The user's data in a frame, or in a packet of an erasure code.
    pub frame_bytes: usize,
    coding: Option<Coding>,
    /// That of the user's data in full frames, in words.
    pub bit_rate: String,
    assumes_limiter: bool,
    /// Whether the data is a transport stream.
    pub is_stream: bool,
    packet_bytes: usize,
    dropped: Arc<Dropped>,
    passes: u64,
    destination: Destination,
    link: String,
}

impl Transmitter {
    pub fn new(
        graph: &mut Graph,
        config: &Config,
        placement: &SignalPlacement,
        destination: Destination,
    ) -> Result<Self> {
        let (flowgraph, waveform) = (&mut graph.flowgraph, &placement.waveform);
        let (transmit, datagrams) = (
            &config.transmit,
            config.input.as_deref().is_some_and(udp::is_url),
        );
        let (is_live, is_stream) = (
            datagrams || matches!(destination, Destination::Live),
            waveform.is_dvb_t(),
        );
        let is_awaited = is_live && !is_stream;
        let mut settings = TransmitterBuilder {
            transmit: transmit.clone(),
            amplifier: config.amplifier.clone(),
            channel: config.channel.clone(),
            ..TransmitterBuilder::default()
        };
        // Unlike the air, a channel model falls silent after the gap. A receiver that is restoring
        // its saturation would keep the frame's end until the next frame came.
        let saturates = config.channel.adc_ratio.is_some() || !config.channel.blocker.is_empty();
        if is_awaited && saturates {
            let held = (FrontEnd::MOST_HELD as f64 / placement.ratio()).ceil() as usize;
            settings.transmit.gap.get_or_insert(DEFAULT_GAP + held);
        }
        let mut stages = settings.stages(placement)?;
        if datagrams && (transmit.aggregate.is_some() || transmit.repeat.is_some_and(|n| n != 1)) {
            let problem = "a datagram is one frame, sent once; leave out 'aggregate' and 'repeat'";
            return Err(Error::setting(problem));
        } else if datagrams && transmit.frame_bytes.is_none() {
            stages.frame_bytes = stages.framer.max_frame_bytes();
        }
        let packet_bytes = stages.framer.packet_bytes();
        let coding = transmit
            .redundancy
            .map(|percent| Coding::new(percent, &mut stages, datagrams))
            .transpose()?;
        let header = *stages.framer.header();
        let bits = match is_stream {
            true => dvb_t::stream_bits(waveform, &header),
            false => {
                let samples = stages.framer.frame_samples(stages.frame_bytes)
                    + settings.transmit.gap.unwrap_or(DEFAULT_GAP);
                8.0 * coding.map_or(stages.frame_bytes as f64, Coding::frame_bytes) / samples as f64
            }
        };
        let framer = Framer::around(stages.framer, waveform, &graph.control);
        let own_rate = placement.waveform_rate.filter(|_| is_stream);
        let symbol = own_rate
            .map(|rate| Duration::from_secs_f64(waveform.layout().symbol_len() as f64 / rate));
        let framer = flowgraph
            .add(framer.stuffing(symbol.filter(|_| is_live)))
            .id();
        let mut link = format!("{}, {header}", waveform.name());
        if let Some(((mode, guard), rate)) = dvb_t::shape(waveform).zip(own_rate) {
            let bits = (bits * rate).floor();
            tracing::info!(
                "the transport stream runs at {bits} bit/s; give ffmpeg -muxrate {bits}"
            );
            link = format!("dvb-t, {mode}, guard {guard}, {header}");
        }
        link.extend(
            transmit
                .redundancy
                .map(|percent| format!(", {}% redundancy", percent.0)),
        );
        let modulator = flowgraph.add(Modulator::new(stages.modulator)).id();
        let amplifier = Amplifier::new(match destination {
            Destination::File | Destination::Live => stages.output,
            Destination::Model => stages.output.unclamped(),
        });
        let amplifier = flowgraph.add(match is_awaited {
            true => amplifier.with_whole_frames(),
            false => amplifier,
        });

        let mut chain = vec![framer, modulator];
        if config.output.report.is_some() || config.output.monitor.is_some() {
            let emission = Emission::new(waveform, config.amplifier.load()?, stages.drive.clone());
            graph.pages.emission = Some(emission.clone());
            chain.push(flowgraph.add(Tap::new(emission, &graph.control)).id());
        }
        chain.push(amplifier.id());
        if let Some(channel) = stages.channel {
            chain.push(flowgraph.add(Channel::new(channel)).id());
        }
        if placement.swap_iq {
            chain.push(flowgraph.add(SwapIq::default()).id());
        }
        graph.chain(&chain)?;
        Ok(Self {
            framer,
            amplifier,
            last: chain[chain.len() - 1],
            frame_bytes: coding.map_or(stages.frame_bytes, |coding| coding.data_bytes),
            coding,
            bit_rate: match placement
                .waveform_rate
                .or(waveform.is_wifi().then_some(Waveform::WIFI_RATES[0]))
            {
                Some(rate) => si(rounded(bits * rate, 3), "bit/s"),
                None => format!("{} for each MS/s", si(rounded(bits * 1e6, 3), "bit/s")),
            },
            assumes_limiter: transmit.plan_for.is_none() && config.amplifier.load()?.is_none(),
            packet_bytes,
            dropped: Arc::default(),
            passes: config.transmit.repeat.unwrap_or(1),
            destination,
            is_stream,
            link: link + &impairments(config, stages.drive),
        })
    }

    /// The source of the data in a file, a pipe or datagrams.
    pub fn open(&self, graph: &Graph, path: &Path) -> Result<Origin> {
        if udp::is_url(path) {
            let source =
                DatagramSource::bind(path, self.frame_bytes, &self.dropped, &graph.control)?;
            return Ok(Origin::Datagrams(Box::new(source)));
        }
        let source = DataSource::open(path, self.frame_bytes, self.passes, &graph.control)?;
        Ok(Origin::Stream(Box::new(match self.destination {
            Destination::Live if self.coding.is_some() => source.batching(SEGMENT_TIME),
            Destination::Live if !self.is_stream => source.with_patience(PATIENCE),
            _ => source,
        })))
    }

    /// The source of data in memory.
    pub fn hold(&self, graph: &Graph, data: Vec<u8>) -> Result<Origin> {
        let (data, name) = (std::io::Cursor::new(data), Path::new("test data"));
        let source = DataSource::new(data, name, self.frame_bytes, self.passes, &graph.control)?;
        Ok(Origin::Stream(Box::new(source)))
    }

    /// Sends what `source` gives, and takes the run's progress from it.
    pub fn feed(&self, graph: &mut Graph, source: Origin) -> Result<()> {
        let mut source = match source {
            Origin::Stream(source) => {
                graph.total = source.total_bytes();
                graph.flowgraph.add(*source).id()
            }
            Origin::Datagrams(source) => graph.flowgraph.add(*source).id(),
        };
        let (progress, mut next) = (Arc::clone(&graph.progress), None);
        let bytes = graph.tap(source, move |payload: &Payload| {
            // A pipe that has paused ends by sending its final byte again.
            let end = payload.place.offset + payload.data.len() as u64;
            if !(payload.place.last && next == Some(end)) {
                add(&progress.done, payload.data.len());
            }
            next = (!payload.place.last).then_some(end);
            Ok(())
        });
        source = bytes?.id();
        if let Some(coding) = self.coding {
            let coder = graph.flowgraph.add(coding.block(&graph.control)).id();
            graph.chain(&[source, coder])?;
            source = coder;
        }
        let (progress, sent) = (Arc::clone(&graph.progress), graph.sent.clone());
        let (step, is_stream) = (self.packet_bytes, self.is_stream);
        let counter = graph.tap(source, move |payload: &Payload| {
            // A transport packet counts where it starts.
            let start = (payload.place.offset % PACKET as u64) as usize;
            let skipped = if is_stream {
                (PACKET - start) % PACKET
            } else {
                0
            };
            let is_counted =
                |packet: &&[u8]| !is_stream || !(packet.is_empty() || dvb_t::is_null(packet));
            for packet in
                packets(payload.data.get(skipped..).unwrap_or_default(), step).filter(is_counted)
            {
                add(&progress.sent, 1);
                sent.iter()
                    .for_each(|sent| sent.push(payload.place.offset, packet));
            }
            Ok(())
        })?;
        graph.chain(&[counter.id(), self.framer])
    }

    /// After the run.
    pub fn finish(self, graph: &Graph) -> Result<Sent> {
        Ok(Sent {
            link: self.link,
            bit_rate: self.bit_rate,
            assumes_limiter: self.assumes_limiter,
            is_stream: self.is_stream,
            dropped: self.dropped,
            frames: graph.progress.sent.load(Ordering::Relaxed),
            bytes: graph.progress.done.load(Ordering::Relaxed),
            quality: graph.flowgraph.block(&self.amplifier)?.quality(),
        })
    }
}

fn impairments(config: &Config, drive: Option<Drive>) -> String {
    let options = &config.amplifier;
    let ratio = options
        .clip_ratio
        .unwrap_or(impair::Distortion::DEFAULT_CLIP_RATIO);
    let distortion = options
        .distortion
        .as_ref()
        .filter(|name| !name.eq_ignore_ascii_case("none"))
        .map(|name| format!(", {name} at clipping ratio {ratio}"));
    let distortion = drive.map(|drive| format!(", {drive}")).or(distortion);
    let adc = config
        .channel
        .adc_ratio
        .map(|ratio| format!(", ADC at clipping ratio {ratio}"));
    let noise = config.channel.snr.map(|snr| format!(", SNR {snr} dB"));
    [distortion, noise, adc].into_iter().flatten().collect()
}
