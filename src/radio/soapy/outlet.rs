//! A driver's transmit stream, whatever its sample type.

use num_complex::Complex;
use soapysdr::{ErrorCode, TxStream};

use super::native::{Code, Native, Width};
use super::tuner::Tuner;
use super::worker::CALL_TIMEOUT_US;
use crate::Result;
use crate::dsp::C32;

/// `SOAPY_SDR_END_BURST`.
const END_BURST: i32 = 1 << 1;

/// What a driver has reported since it was last asked.
#[derive(Default)]
pub(super) struct Events {
    pub underflows: u64,
    pub bursts_sent: u64,
}

/// Dropping it stops the stream and closes it.
pub(super) trait Outlet: Send {
    fn mtu(&self) -> usize;
    fn start(&mut self) -> Result<(), soapysdr::Error>;
    fn stop(&mut self);
    /// Offers at most an MTU of clamped samples, and returns how many the driver took.
    fn write(&mut self, samples: &[C32], ends_burst: bool) -> Result<usize, ErrorCode>;
    /// Takes the driver's waiting events.
    fn events(&mut self) -> Events;
}

/// Sets a stream up in the radio's native format.
pub(super) fn open(tuner: &Tuner) -> Result<Box<dyn Outlet>> {
    let native = Native::of(tuner)?;
    match native.width {
        Width::Int8 => Coded::<Complex<i8>>::open(tuner, native),
        Width::Int16 => Coded::<Complex<i16>>::open(tuner, native),
        Width::Float => Coded::<C32>::open(tuner, native),
    }
}

struct Coded<E: Code> {
    stream: TxStream<E>,
    mtu: usize,
    codes: Vec<E>,
    highest: f32,
}

impl<E: Code> Coded<E> {
    fn open(tuner: &Tuner, native: Native) -> Result<Box<dyn Outlet>> {
        let radio = &tuner.radio;
        let args = radio.profile.tx.stream_args.to_soapy();
        let stream = radio.ask(radio.device.tx_stream_args::<E, _>(&[tuner.channel], args))?;
        let mtu = radio.ask(stream.mtu())?.max(1);
        Ok(Box::new(Self {
            stream,
            mtu,
            codes: Vec::with_capacity(mtu),
            highest: native.highest(),
        }))
    }
}

impl<E: Code> Outlet for Coded<E> {
    fn mtu(&self) -> usize {
        self.mtu
    }

    fn start(&mut self) -> Result<(), soapysdr::Error> {
        self.stream.activate(None)
    }

    fn stop(&mut self) {
        // A radio that cannot be stopped has gone, and the next start says so.
        let _ = self.stream.deactivate(None);
    }

    fn write(&mut self, samples: &[C32], ends_burst: bool) -> Result<usize, ErrorCode> {
        // The HackRF driver would start the stream by itself, without the gains.
        if !self.stream.active() {
            return Err(ErrorCode::StreamError);
        }
        self.codes.clear();
        self.codes
            .extend(samples.iter().map(|&x| E::from_float(x * self.highest)));
        let written = self
            .stream
            .write(&[&self.codes], None, ends_burst, CALL_TIMEOUT_US);
        Ok(written.map_err(|error| error.code)?.min(samples.len()))
    }

    fn events(&mut self) -> Events {
        let mut events = Events::default();
        // Bounded, in case a driver never runs out of them.
        for _ in 0..64 {
            let mut flags = 0;
            let event = self.stream.read_status(&mut 0, &mut flags, &mut 0, 0);
            match event.map_err(|error| error.code) {
                Err(ErrorCode::Underflow | ErrorCode::Corruption | ErrorCode::TimeError) => {
                    events.underflows += 1
                }
                Ok(_) => events.bursts_sent += u64::from(flags & END_BURST != 0),
                Err(_) => break,
            }
        }
        events
    }
}
