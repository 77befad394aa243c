//! `loopback`: the transmitter, a channel, and two receivers that get the same samples.

use futuresdr::runtime::BlockId;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};

use super::builder::Graph;
use super::config::Config;
use super::diagnosis::Diagnosis;
use super::outputs::Outputs;
use super::receiver::{Receiver, Reception};
use super::transmitter::{Destination, Origin, Transmitter};
use super::watch;
use super::{Summary, Watcher};
use crate::blocks::Tee;
use crate::capture::Tuning;
use crate::compensate::CompensationOptions;
use crate::dsp::Modulation;
use crate::fec::Code;
use crate::link::SignalPlacement;
use crate::waveform::{Waveform, dvb_t};
use crate::{Result, udp};

/// Frames of random data sent when there is no input.
const TEST_FRAMES: usize = 200;

pub(super) fn run(config: &Config, watcher: &mut dyn Watcher) -> Result<Summary> {
    let mut graph = Graph::new(config);
    let placement = SignalPlacement::new(&config.signal, &Tuning::default())?;
    let config = &overdriven(config, &placement.waveform);
    let transmitter = Transmitter::new(&mut graph, config, &placement, Destination::Model)?;
    let source = data(&graph, config, &transmitter)?;
    transmitter.feed(&mut graph, source)?;
    graph.finite = graph.total.is_some();
    let live = config.input.as_deref().is_some_and(udp::is_url);
    let comparison = Comparison::new(&mut graph, config, &placement, transmitter.last, live)?;

    let mut summary = graph.run(watcher)?;
    summary.sent = Some(transmitter.finish(&graph)?);
    comparison.finish(&mut graph, &mut summary)?;
    Ok(summary)
}

/// Fills what the user left unsaid with a link that needs compensation.
fn overdriven(config: &Config, waveform: &Waveform) -> Config {
    let is_wifi = waveform.is_wifi();
    let (code, distortion, clip_ratio, snr) = match is_wifi {
        _ if waveform.is_dvb_t() => (Code::TwoThirds, "rapp", 1.0, 30.0),
        true => (Code::ThreeQuarters, "rapp", 1.1, 30.0),
        false => (Code::None, "rapp", 1.3, 34.0),
    };
    let mut config = config.clone();
    let transmit = &mut config.transmit;
    let half_rate_wifi = is_wifi && transmit.code == Some(Code::Half);
    if transmit.mcs.is_none() {
        transmit.modulation.get_or_insert(if half_rate_wifi {
            Modulation::Qam16
        } else {
            Modulation::Qam64
        });
        transmit.code.get_or_insert(if transmit.ldpc {
            Code::ThreeQuarters
        } else {
            code
        });
    }
    if transmit.max_leakage.is_some() {
        let planned = transmit
            .plan_for
            .take_if(|_| config.amplifier.distortion.is_none());
        config
            .amplifier
            .distortion
            .get_or_insert(planned.unwrap_or("limiter".into()));
    } else if config.amplifier.distortion.is_none() {
        config.amplifier.distortion = Some(distortion.into());
        config.amplifier.clip_ratio.get_or_insert(clip_ratio);
    }
    config.channel.snr.get_or_insert(snr);
    config
}

/// The user's data, or random data from the seed.
pub(super) fn data(graph: &Graph, config: &Config, transmitter: &Transmitter) -> Result<Origin> {
    if let Some(path) = &config.input {
        return transmitter.open(graph, path);
    }
    let mut data = vec![0; TEST_FRAMES * transmitter.frame_bytes];
    // The channel draws from the seed itself.
    Xoshiro256PlusPlus::seed_from_u64(!config.channel.seed).fill_bytes(&mut data);
    if transmitter.is_stream {
        data.truncate(data.len() / dvb_t::PACKET * dvb_t::PACKET);
        dvb_t::make_packets(&mut data);
    }
    transmitter.hold(graph, data)
}

/// Two receivers on the same samples. The outputs are those of the one that compensates.
pub(super) struct Comparison {
    plain: Reception,
    compensated: Reception,
    diagnosis: Diagnosis,
}

impl Comparison {
    pub fn new(
        graph: &mut Graph,
        config: &Config,
        placement: &SignalPlacement,
        from: BlockId,
        live: bool,
    ) -> Result<Self> {
        // The EVM is printed, so every frame gets every pass, unless samples would wait for that.
        let always = !live || config.output.symbols.is_some();
        let options = config.receive.compensation(always)?;
        let mut compensated = Receiver::new(
            graph,
            (placement, None),
            &options,
            config.receive.threads()?,
        )?;
        let plain = Receiver::new(graph, (placement, None), &CompensationOptions::off(), 1)?;
        let tee = graph.flowgraph.add(Tee::default()).id();
        watch::open(graph, config, placement, &options)?;
        let mut outputs = Outputs::open(graph, config, placement, live)?;
        let (diagnosis, from) = Diagnosis::tap(graph, from, placement, None)?;
        let watched = watch::attach(graph, from, &mut compensated, &mut outputs)?;
        graph.chain(&[watched, tee])?;
        Ok(Self {
            plain: plain.connect(graph, (tee, "copy"), Outputs::counting(graph))?,
            compensated: compensated.connect(graph, (tee, "output"), outputs)?,
            diagnosis,
        })
    }

    pub fn finish(self, graph: &mut Graph, summary: &mut Summary) -> Result<()> {
        summary.plain = Some(self.plain.finish(graph)?);
        let received = self.compensated.finish(graph)?;
        summary.cause = (!received.tally.has_good()).then(|| self.diagnosis.cause(&received.tally));
        summary.received = Some(received);
        graph.pages.finish(&graph.control, summary)
    }
}
