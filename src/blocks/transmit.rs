//! The transmitter's blocks, from payloads to samples.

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
        }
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
            && let Some(payload) = self.input.pop()
        {
            match self.core.frame(&payload.data, payload.place, &mut burst) {
                Ok(()) => self.output.push(burst),
                Err(error) => end_stream(Some(error), &self.control, io),
            }
        }
        io.finished |= self.input.is_drained();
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
