//! The receiver's half of a graph: from samples to the outputs.

use std::thread::available_parallelism;

use futuresdr::runtime::{BlockId, BlockRef};

use super::builder::Graph;
use super::channels::Place;
use super::outputs::Outputs;
use crate::blocks::{
    Channeliser, Compensator, Consumer, Demapper, Equalizer, Fft, FrontEnd, Merger, Sink,
    Synchronizer,
};
use crate::compensate::{Compensation, CompensationOptions};
use crate::inspect::Air;
use crate::link::{Receive, SignalPlacement};
use crate::output::{BitErrors, Delivery, Station, Tally};
use crate::receive::{self, AdcMethod, ChannelPlan, Frame, Levels};
use crate::waveform::Unsupported;
use crate::{Error, Result};

/// More workers than this outrun the stages before them, so only `--threads` asks for more.
const USUAL_THREADS: usize = 8;
const MAX_THREADS: usize = 256;

/// What a receiver made of its samples.
pub(crate) struct Received {
    pub tally: Tally,
    pub stations: Vec<Station>,
    /// If several were received: each channel that had good packets, and their count.
    pub channels: Vec<(Place, u64)>,
    /// Counted only where what was sent is known.
    pub bit_errors: BitErrors,
    pub levels: Levels,
    pub air: Air,
    pub rate: Option<f64>,
    /// Frames that began but were cut short.
    pub abandoned: u64,
    /// Frames of kinds that are beyond the receiver.
    pub unsupported: Vec<(Unsupported, u64)>,
    /// Frames that got fewer passes, and frames that were dropped, under overload.
    pub shed_passes: u64,
    pub shed_frames: u64,
    /// Present if a native transfer was written.
    pub delivery: Option<Delivery>,
}

impl Received {
    /// How many of the frames that were `sent` did not arrive, detected or not.
    pub fn lost(&self, sent: u64) -> u64 {
        sent.saturating_sub(self.tally.delivered())
    }
}

/// The chain from the front end to the demapper. It is built before any output is opened, since
/// building it checks the settings.
pub(super) struct Receiver {
    opening: Opening,
    /// The block that will feed the compensator.
    equalized: BlockId,
    compensator: BlockRef<Compensator>,
    demapper: BlockId,
    rate: Option<f64>,
    waveform_rate: Option<f64>,
}

/// The blocks that turn samples into frames.
enum Opening {
    Single(BlockRef<FrontEnd>, BlockRef<Synchronizer>),
    Several(BlockRef<Channeliser>, BlockRef<Merger>),
}

impl Opening {
    fn ids(&self) -> [BlockId; 2] {
        match self {
            Self::Single(first, second) => [first.id(), second.id()],
            Self::Several(first, second) => [first.id(), second.id()],
        }
    }
}

/// A [`Receiver`] with both its ends connected.
pub(super) struct Reception {
    receiver: Receiver,
    sink: BlockRef<Sink<Frame, Outputs>>,
}

impl Receiver {
    pub fn new(
        graph: &mut Graph,
        (placement, channels): (&SignalPlacement, Option<&ChannelPlan>),
        options: &CompensationOptions,
        threads: usize,
    ) -> Result<Self> {
        let (flowgraph, control, waveform) =
            (&mut graph.flowgraph, &graph.control, &placement.waveform);
        let front_end = placement.front_end(options.adc);
        let opening = match channels {
            None => Opening::Single(
                flowgraph.add(FrontEnd::new(waveform, &front_end)?.shedding(control)),
                flowgraph.add(Synchronizer::new(waveform, threads).shedding(control)),
            ),
            Some(_) if options.adc == AdcMethod::Bandlimited => {
                return Err(Error::setting(
                    "'adc' bandlimited assumes one signal; for several channels choose spectrum or auto",
                ));
            }
            Some(plan) => {
                let core = receive::Channeliser::new(
                    plan,
                    front_end,
                    placement.nominal_rate(),
                    placement.frequency,
                )?;
                Opening::Several(
                    flowgraph.add(Channeliser::new(core, control)),
                    flowgraph.add(Merger::new(threads, control)),
                )
            }
        };
        let [front_end, synchronizer] = opening.ids();
        let fft = flowgraph.add(Fft::new(waveform)).id();
        let equalizer = flowgraph.add(Equalizer::new(waveform)).id();
        let compensation =
            || Compensation::new(waveform, options).map(Compensation::without_samples);
        let compensator = flowgraph.add(Compensator::shedding(threads, compensation, control)?);
        let demapper = flowgraph
            .add(Demapper::new(waveform).with_units(placement.units()))
            .id();
        graph.chain(&[front_end, synchronizer, fft, equalizer])?;
        // With a second core, the frames' stages run beside the stream's.
        if threads > 1 {
            graph.apart.extend([equalizer, compensator.id(), demapper]);
            graph
                .apart
                .extend(channels.iter().flat_map(|_| [synchronizer, fft]));
        }
        Ok(Self {
            opening,
            equalized: equalizer,
            compensator,
            demapper,
            rate: placement.rate,
            waveform_rate: placement.units().waveform_rate,
        })
    }

    /// Shows `consumer` each frame before it is compensated.
    pub fn watch_equalized(
        &mut self,
        graph: &mut Graph,
        consumer: impl Consumer<Frame>,
    ) -> Result<()> {
        self.equalized = graph.tap(self.equalized, consumer)?.id();
        Ok(())
    }

    /// Takes samples from a `port` of the block `from`, and gives the frames to `outputs`.
    pub fn connect(
        self,
        graph: &mut Graph,
        (from, port): (BlockId, &str),
        outputs: Outputs,
    ) -> Result<Reception> {
        graph
            .flowgraph
            .stream_dyn(from, port, self.opening.ids()[0], "input")?;
        graph.chain(&[self.equalized, self.compensator.id(), self.demapper])?;
        let sink = graph.sink(self.demapper, outputs)?;
        if graph.apart.contains(&self.demapper) {
            graph.apart.extend([self.equalized, sink.id()]);
        }
        Ok(Reception {
            receiver: self,
            sink,
        })
    }
}

impl Reception {
    /// After the run: completes the outputs.
    pub fn finish(self, graph: &mut Graph) -> Result<Received> {
        let mut outputs = graph.take(&self.sink)?;
        let (receiver, flowgraph) = (self.receiver, &graph.flowgraph);
        let (levels, findings) = match &receiver.opening {
            Opening::Single(front_end, sync) => (
                flowgraph.block(front_end)?.levels(),
                flowgraph.block(sync)?.findings(),
            ),
            Opening::Several(front_end, merger) => (
                flowgraph.block(front_end)?.levels(),
                flowgraph.block(merger)?.findings(),
            ),
        };
        Ok(Received {
            stations: graph.stations.table(),
            channels: std::mem::take(&mut outputs.channels),
            tally: outputs.tally,
            bit_errors: outputs.bit_errors,
            levels,
            air: Air {
                conditions: outputs.tally.conditions,
                spurs: findings.spurs,
                waveform_rate: receiver.waveform_rate,
            },
            rate: receiver.rate,
            abandoned: findings.abandoned,
            unsupported: findings.unsupported,
            shed_passes: flowgraph.block(&receiver.compensator)?.shed(),
            shed_frames: findings.shed,
            delivery: outputs.finish(graph.control.is_stopped())?,
        })
    }
}

impl Receive {
    pub(super) fn threads(&self) -> Result<usize> {
        match self.threads {
            None => Ok(available_parallelism().map_or(1, |cores| cores.get().min(USUAL_THREADS))),
            Some(threads @ 1..=MAX_THREADS) => Ok(threads),
            Some(threads) => Err(Error::setting(format!(
                "--threads must be between 1 and {MAX_THREADS}, not {threads}"
            ))),
        }
    }
}
