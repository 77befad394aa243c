//! The receiver's half of a graph: from samples to the outputs.

use std::thread::available_parallelism;

use futuresdr::runtime::{BlockId, BlockRef};

use super::builder::Graph;
use super::outputs::Outputs;
use crate::blocks::{
    Compensator, Consumer, Demapper, Equalizer, Fft, FrontEnd, Sink, Synchronizer,
};
use crate::compensate::{Compensation, CompensationOptions};
use crate::inspect::Air;
use crate::link::{Receive, SignalPlacement};
use crate::output::{BitErrors, Delivery, Tally};
use crate::receive::{Frame, Levels};
use crate::waveform::Unsupported;
use crate::{Error, Result};

/// More workers than this outrun the stages before them, so only `--threads` asks for more.
const USUAL_THREADS: usize = 8;
const MAX_THREADS: usize = 256;

/// What a receiver made of its samples.
pub(crate) struct Received {
    pub tally: Tally,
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

/// The chain from the front end to the demapper. It is built before any output is opened, since
/// building it checks the settings.
pub(super) struct Receiver {
    front_end: BlockRef<FrontEnd>,
    synchronizer: BlockRef<Synchronizer>,
    /// The block that will feed the compensator.
    equalized: BlockId,
    compensator: BlockRef<Compensator>,
    demapper: BlockId,
    rate: Option<f64>,
    waveform_rate: Option<f64>,
}

/// A [`Receiver`] with both its ends connected.
pub(super) struct Reception {
    receiver: Receiver,
    sink: BlockRef<Sink<Frame, Outputs>>,
}

impl Receiver {
    pub fn new(
        graph: &mut Graph,
        placement: &SignalPlacement,
        options: &CompensationOptions,
        threads: usize,
    ) -> Result<Self> {
        let (flowgraph, control, waveform) =
            (&mut graph.flowgraph, &graph.control, &placement.waveform);
        let front_end = flowgraph
            .add(FrontEnd::new(waveform, &placement.front_end(options.adc))?.shedding(control));
        let synchronizer = flowgraph.add(Synchronizer::new(waveform, threads).shedding(control));
        let fft = flowgraph.add(Fft::new(waveform)).id();
        let equalizer = flowgraph.add(Equalizer::new(waveform)).id();
        let compensation =
            || Compensation::new(waveform, options).map(Compensation::without_samples);
        let compensator = flowgraph.add(Compensator::shedding(threads, compensation, control)?);
        let demapper = flowgraph
            .add(Demapper::new(waveform).with_units(placement.units()))
            .id();
        graph.chain(&[front_end.id(), synchronizer.id(), fft, equalizer])?;
        // With a second core, the frames' stages run beside the stream's.
        if threads > 1 {
            graph.apart.extend([equalizer, compensator.id(), demapper]);
        }
        Ok(Self {
            front_end,
            synchronizer,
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
            .stream_dyn(from, port, self.front_end, "input")?;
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
        let outputs = graph.take(&self.sink)?;
        let (receiver, flowgraph) = (self.receiver, &graph.flowgraph);
        let synchronizer = flowgraph.block(&receiver.synchronizer)?;
        Ok(Received {
            tally: outputs.tally,
            bit_errors: outputs.bit_errors,
            levels: flowgraph.block(&receiver.front_end)?.levels(),
            air: Air {
                conditions: outputs.tally.conditions,
                spurs: synchronizer.spurs().to_vec(),
                waveform_rate: receiver.waveform_rate,
            },
            rate: receiver.rate,
            abandoned: synchronizer.abandoned(),
            unsupported: synchronizer.unsupported().collect(),
            shed_passes: flowgraph.block(&receiver.compensator)?.shed(),
            shed_frames: synchronizer.shed(),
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
