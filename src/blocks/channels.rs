//! The receiver's first two blocks, for several Wi-Fi channels at once.

use futuresdr::runtime::dev::prelude::*;

use super::front_end::SHED_RESTORING;
use super::sync::{Findings, Stock};
use super::{Control, Input, Output, Pool, Pooled, Samples};
use crate::receive::{self, Bundle, Chunk, Frame, Levels, Synchronizer};
use crate::waveform::Waveform;

/// Enough that neither of the two threads waits while the other deals with a frame.
const BUNDLES: usize = 4;

/// [`Samples`] at `input` to a chunk of each channel at `output`.
#[derive(Block)]
pub(crate) struct Channeliser {
    #[input]
    input: Input<Samples>,
    #[output]
    output: Output<Bundle>,
    pool: Pool<Bundle>,
    core: receive::Channeliser,
    control: Control,
    /// Samples that wait until the gap or the retune before them has gone out.
    after_gap: Option<Pooled<Samples>>,
}

impl Channeliser {
    pub fn new(core: receive::Channeliser, control: &Control) -> Self {
        Self {
            input: Input::default(),
            output: Output::default(),
            pool: Pool::new(BUNDLES, Bundle::default),
            core,
            control: control.clone(),
            after_gap: None,
        }
    }

    pub fn levels(&self) -> Levels {
        self.core.levels()
    }
}

impl Kernel for Channeliser {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        self.core
            .set_shedding(self.control.backlog() > SHED_RESTORING);
        while !io.finished
            && let Some(mut bundle) = self.pool.take(&self.output)
        {
            let ends = self.input.is_drained();
            if self
                .core
                .pull(ends || self.after_gap.is_some(), &mut bundle)
            {
                self.output.push(bundle);
            } else if let Some(mut buffer) = self.after_gap.take() {
                self.core.gap(buffer.gap.unwrap_or(0), &mut bundle);
                self.output.push(bundle);
                if buffer.frequency.is_some() {
                    self.core.retune(buffer.frequency);
                }
                self.core.push(&mut buffer.samples);
            } else if ends {
                self.core.gap(0, &mut bundle);
                self.output.push(bundle);
                io.finished = true;
            } else {
                match self.input.pop() {
                    Some(buffer) if buffer.gap.is_some() || buffer.frequency.is_some() => {
                        self.after_gap = Some(buffer)
                    }
                    Some(mut buffer) => self.core.push(&mut buffer.samples),
                    None => break,
                }
            }
        }
        Ok(())
    }
}

/// Finds the frames of each channel, and gives them out in the order in which they start.
#[derive(Block)]
pub(crate) struct Merger {
    #[input]
    input: Input<Bundle>,
    #[output]
    output: Output<Frame>,
    stock: Stock,
    lanes: Vec<Lane>,
}

struct Lane {
    synchronizer: Synchronizer,
    /// The stream's centre and the channel's offset from it, in Hz.
    place: (Option<f64>, f64),
    /// Its next frame, which waits while another channel may yet give an earlier one.
    next: Option<Pooled<Frame>>,
    /// Whether it needs more samples for another.
    is_dry: bool,
}

impl Lane {
    /// No frame of its own will start before this.
    fn horizon(&self) -> u64 {
        (self.next.as_ref()).map_or_else(|| self.synchronizer.horizon(), |frame| frame.span().start)
    }
}

impl Merger {
    pub fn new(workers: usize, control: &Control) -> Self {
        Self {
            input: Input::default(),
            output: Output::default(),
            stock: Stock::new(&Waveform::wifi(), workers, control),
            lanes: Vec::new(),
        }
    }

    fn synchronizers(&self) -> impl Iterator<Item = &Synchronizer> {
        self.lanes.iter().map(|lane| &lane.synchronizer)
    }

    pub fn findings(&self) -> Findings {
        self.stock
            .findings(&self.synchronizers().collect::<Vec<_>>())
    }

    fn take_in(&mut self, bundle: &mut Bundle) {
        while self.lanes.len() < bundle.chunks.len() {
            self.stock.reserve_one();
            self.lanes.push(Lane {
                synchronizer: Synchronizer::new(&Waveform::wifi()),
                place: (None, 0.0),
                next: None,
                is_dry: true,
            });
        }
        Chunk::for_each(&mut bundle.chunks, |index, chunk| {
            let lane = &mut self.lanes[index];
            lane.synchronizer.push(chunk);
            (lane.place, lane.is_dry) = ((chunk.frequency, bundle.offsets[index]), false);
        });
    }
}

impl Kernel for Merger {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        loop {
            for lane in self
                .lanes
                .iter_mut()
                .filter(|lane| lane.next.is_none() && !lane.is_dry)
            {
                let Some(mut frame) = self.stock.take(&self.output) else {
                    return Ok(());
                };
                lane.is_dry = !lane.synchronizer.pull(&mut frame);
                (frame.retuned, frame.offset) = (lane.place.0, Some(lane.place.1));
                lane.next = (!lane.is_dry).then_some(frame);
            }
            let earliest = self.lanes.iter_mut().min_by_key(|lane| lane.horizon());
            if let Some(frame) = earliest.and_then(|lane| lane.next.take()) {
                self.stock.send(frame, &mut self.output);
            } else if let Some(mut bundle) = self.input.pop() {
                self.take_in(&mut bundle);
            } else {
                self.stock
                    .control
                    .set_unsupported(Synchronizer::unsupported_by(self.synchronizers()));
                io.finished = self.input.is_drained();
                return Ok(());
            }
        }
    }
}
