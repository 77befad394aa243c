//! The transmitter's half of a graph: from data to samples.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futuresdr::runtime::{BlockId, BlockRef};

use super::builder::{Graph, add};
use super::config::Config;
use crate::blocks::{Amplifier, Channel, DataSource, Framer, Modulator, Payload, SwapIq};
use crate::impair;
use crate::link::SignalPlacement;
use crate::transmit::Quality;
use crate::{Result, TransmitterBuilder};

/// How long a part-filled frame from a pipe waits for more, when somebody is waiting for it.
const PATIENCE: Duration = Duration::from_millis(50);

/// What a transmitter sent.
pub(crate) struct Sent {
    /// The waveform, modulation, code and impairments, in words.
    pub link: String,
    /// Each packet of an aggregate counts as one.
    pub frames: u64,
    pub bytes: u64,
    pub quality: Quality,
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
    pub frame_bytes: usize,
    count_packets: Arc<dyn Fn(usize) -> usize + Send + Sync>,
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
        let settings = TransmitterBuilder {
            transmit: config.transmit.clone(),
            amplifier: config.amplifier.clone(),
            channel: config.channel.clone(),
            ..TransmitterBuilder::default()
        };
        let stages = settings.stages(placement)?;
        let (header, count_packets) = (*stages.framer.header(), stages.framer.packet_counter());
        let framer = Framer::around(stages.framer, waveform, &graph.control);
        let framer = flowgraph.add(framer).id();
        let modulator = flowgraph.add(Modulator::new(stages.modulator)).id();
        let amplifier = flowgraph.add(match destination {
            Destination::File => Amplifier::new(stages.output),
            Destination::Live => Amplifier::new(stages.output).with_whole_frames(),
            Destination::Model => Amplifier::new(stages.output.unclamped()),
        });

        let mut chain = vec![framer, modulator, amplifier.id()];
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
            frame_bytes: stages.frame_bytes,
            count_packets: Arc::new(count_packets),
            passes: config.transmit.repeat.unwrap_or(1),
            destination,
            link: format!("{}, {header}{}", waveform.name(), impairments(config)),
        })
    }

    /// The source of a file's data.
    pub fn open(&self, graph: &Graph, path: &Path) -> Result<DataSource> {
        let source = DataSource::open(path, self.frame_bytes, self.passes, &graph.control)?;
        Ok(match self.destination {
            Destination::Live => source.with_patience(PATIENCE),
            Destination::File | Destination::Model => source,
        })
    }

    /// The source of data in memory.
    pub fn hold(&self, graph: &Graph, data: Vec<u8>) -> Result<DataSource> {
        let (data, name) = (std::io::Cursor::new(data), Path::new("test data"));
        DataSource::new(data, name, self.frame_bytes, self.passes, &graph.control)
    }

    /// Sends what `source` gives, and takes the run's progress from it.
    pub fn feed(&self, graph: &mut Graph, source: DataSource) -> Result<()> {
        graph.total = source.total_bytes();
        let source = graph.flowgraph.add(source).id();
        let (progress, count_packets) =
            (Arc::clone(&graph.progress), Arc::clone(&self.count_packets));
        let counter = graph.tap(source, move |payload: &Payload| {
            add(&progress.done, payload.data.len());
            add(&progress.sent, count_packets(payload.data.len()));
            Ok(())
        })?;
        graph.chain(&[counter.id(), self.framer])
    }

    /// After the run.
    pub fn finish(self, graph: &Graph) -> Result<Sent> {
        Ok(Sent {
            link: self.link,
            frames: graph.progress.sent.load(Ordering::Relaxed),
            bytes: graph.progress.done.load(Ordering::Relaxed),
            quality: graph.flowgraph.block(&self.amplifier)?.quality(),
        })
    }
}

fn impairments(config: &Config) -> String {
    let options = &config.amplifier;
    let ratio = options
        .clip_ratio
        .unwrap_or(impair::Distortion::DEFAULT_CLIP_RATIO);
    let distortion = options
        .distortion
        .as_ref()
        .filter(|name| !name.eq_ignore_ascii_case("none"))
        .map(|name| format!(", {name} at clipping ratio {ratio}"));
    let adc = config
        .channel
        .adc_ratio
        .map(|ratio| format!(", ADC at clipping ratio {ratio}"));
    let noise = config.channel.snr.map(|snr| format!(", SNR {snr} dB"));
    [distortion, noise, adc].into_iter().flatten().collect()
}
