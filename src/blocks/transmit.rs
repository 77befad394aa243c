//! The transmitter's blocks, from payloads to samples.

use std::time::{Duration, Instant};

use futures_lite::future::yield_now;
use futuresdr::runtime::dev::prelude::*;

use super::{
    Control, DOUBLE, Input, Output, Payload, Pool, Samples, convert, end_stream, in_place,
};
use crate::dsp::Modulation;
use crate::fec::Code;
use crate::transmit::{self, Burst};
use crate::waveform::Waveform;

/// [`Payload`]s at `input` to [`Burst`]s of tones at `output`: see [`transmit::Framer`].
#[derive(Block)]
pub struct Framer {
    #[input]
    input: Input<Payload>,
    #[output]
    output: Output<Burst>,
    pool: Pool<Burst>,
    core: transmit::Framer,
    control: Control,
    stuffing: Option<Stuffing>,
    /// How often it has let the other blocks run since data last came.
    turns: u32,
}

/// When a transport stream must be filled with null packets, so that the signal goes on.
struct Stuffing {
    symbol: Duration,
    /// When the first symbol was made, and how long all of them last.
    start: Option<Instant>,
    sent: Duration,
}

impl Stuffing {
    /// The signal is kept so far ahead of the clock, for the buffers between here and the air.
    const LEAD: Duration = Duration::from_millis(150);

    /// The clock counts as this much faster than it is. So a radio's, however far off, sets the pace.
    const HASTE: f64 = 1.001;

    /// More than a buffer needs to go back to the source, and come through every block between.
    const TURNS: u32 = 16;

    /// How long the source may still take.
    fn slack(&self) -> Option<Duration> {
        Some((self.sent).saturating_sub(self.start?.elapsed().mul_f64(Self::HASTE) + Self::LEAD))
    }
}

impl Framer {
    /// Fails if `waveform` has no such rate. A payload that does not fit a frame ends the stream,
    /// and is reported to `control`.
    pub fn new(
        waveform: &Waveform,
        modulation: Modulation,
        code: Code,
        control: &Control,
    ) -> crate::Result<Self> {
        let core = transmit::Framer::new(waveform, modulation, code)?;
        Ok(Self::around(core, waveform, control))
    }

    pub(crate) fn around(core: transmit::Framer, waveform: &Waveform, control: &Control) -> Self {
        let template = waveform.clone();
        Self {
            input: Input::default(),
            output: Output::default(),
            pool: Pool::new(DOUBLE, move || Burst::new(&template)),
            core,
            control: control.clone(),
            stuffing: None,
            turns: 0,
        }
    }

    /// Fills in null packets when a transport stream is late, where one `symbol` lasts so long.
    pub(crate) fn stuffing(self, symbol: Option<Duration>) -> Self {
        let stuffing = symbol.map(|symbol| Stuffing {
            symbol,
            start: None,
            sent: Duration::ZERO,
        });
        Self { stuffing, ..self }
    }
}

impl Kernel for Framer {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        while !io.finished
            && let Some(mut burst) = self.pool.take(&self.output)
        {
            if let Some(payload) = self.input.pop() {
                self.turns = 0;
                if let Err(error) = self.core.frame(&payload.data, payload.place, &mut burst) {
                    end_stream(Some(error), &self.control, io);
                    break;
                }
            } else if self.input.is_drained() {
                self.core.finish(&mut burst);
                io.finished = true;
            } else {
                match self.stuffing.as_ref().and_then(Stuffing::slack) {
                    // The source shares this thread, so it is late only if it has had its turns.
                    Some(Duration::ZERO) if self.turns < Stuffing::TURNS => {
                        self.turns += 1;
                        io.call_again = true;
                        yield_now().await;
                        break;
                    }
                    Some(Duration::ZERO) => self.core.stuff(&mut burst),
                    slack => {
                        slack
                            .into_iter()
                            .for_each(|slack| io.block_on(Timer::after(slack)));
                        break;
                    }
                }
            }
            if let Some(stuffing) = &mut self.stuffing {
                stuffing.start.get_or_insert_with(Instant::now);
                stuffing.sent += stuffing.symbol * burst.tones().rows() as u32;
            }
            if !burst.is_empty() {
                self.output.push(burst);
            }
        }
        Ok(())
    }
}

/// Gives each [`Burst`] its samples: see [`transmit::Modulator`].
#[derive(Block)]
pub struct Modulator {
    #[input]
    input: Input<Burst>,
    #[output]
    output: Output<Burst>,
    core: transmit::Modulator,
}

impl Modulator {
    /// Runs `core`, with its peak reducer if it has one.
    pub fn new(core: transmit::Modulator) -> Self {
        Self {
            input: Input::default(),
            output: Output::default(),
            core,
        }
    }
}

impl Kernel for Modulator {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        in_place(&mut self.input, &mut self.output, io, |burst| {
            self.core.modulate(burst)
        });
        Ok(())
    }
}

/// [`Burst`]s at `input` to [`Samples`] at `output`, through the clipper or amplifier model: see
/// [`transmit::Output`].
#[derive(Block)]
pub struct Amplifier {
    #[input]
    input: Input<Burst>,
    #[output]
    output: Output<Samples>,
    pool: Pool<Samples>,
    core: transmit::Output,
    whole_frames: bool,
}

impl Amplifier {
    /// Runs `core`.
    pub fn new(core: transmit::Output) -> Self {
        Self {
            input: Input::default(),
            output: Output::default(),
            pool: Samples::pool(),
            core,
            whole_frames: false,
        }
    }

    /// Empties the filters after each frame, so that its tail does not wait for the next one.
    pub fn with_whole_frames(self) -> Self {
        Self {
            whole_frames: true,
            ..self
        }
    }

    /// PAPR, EVM and leakage so far.
    pub fn quality(&self) -> transmit::Quality {
        self.core.quality()
    }
}

impl Kernel for Amplifier {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        convert(
            &mut self.input,
            &mut self.pool,
            &mut self.output,
            io,
            |burst, out| {
                if let Some(burst) = burst {
                    self.core.process(burst, &mut out.samples);
                }
                if burst.is_none() || self.whole_frames {
                    self.core.finish(&mut out.samples);
                }
            },
        );
        Ok(())
    }
}
