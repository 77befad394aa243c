//! The two ends of a link.

use std::sync::Mutex;

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use unclip::dsp::C32;
use unclip::{Packet, ReceiverBuilder, TransmitterBuilder};

use crate::python::{Array, STEP, append, exception, for_each, inner, with_warnings};

type Bytes<'py> = Bound<'py, PyBytes>;

/// `ok`, the payload, the data, the tones, and the rest of the record as JSON.
type Parts<'py> = (
    bool,
    Bytes<'py>,
    Option<Bytes<'py>>,
    Option<Array<'py>>,
    Bytes<'py>,
);

#[pyclass(module = "unclip._native")]
pub struct Receiver {
    core: Mutex<unclip::Receiver>,
    /// Packets wait here, so that Ctrl-C loses none.
    ready: Vec<Packet>,
}

#[pymethods]
impl Receiver {
    #[new]
    fn new(py: Python<'_>, settings: &str, symbols: bool, centre: Option<f64>) -> PyResult<Self> {
        let core = with_warnings(py, || {
            let builder = settings.parse::<ReceiverBuilder>()?.symbols(symbols);
            centre
                .into_iter()
                .fold(builder, ReceiverBuilder::frequency)
                .build()
        })?;
        Ok(Self {
            core: Mutex::new(core),
            ready: Vec::new(),
        })
    }

    fn process(&mut self, py: Python<'_>, samples: PyReadonlyArray1<'_, C32>) -> PyResult<()> {
        let (core, ready) = (inner(&mut self.core), &mut self.ready);
        for_each(py, samples.as_slice()?.chunks(STEP), |piece| {
            ready.extend(core.process(piece));
            Ok(())
        })
    }

    fn gap(&mut self, py: Python<'_>, lost: u64, centre: Option<f64>) {
        let (core, ready) = (inner(&mut self.core), &mut self.ready);
        py.detach(|| {
            ready.extend(core.gap(lost));
            ready.extend(centre.into_iter().flat_map(|hz| core.retune(hz)));
        });
    }

    fn rate(&mut self) -> Option<f64> {
        inner(&mut self.core).rate()
    }

    fn take<'py>(&mut self, py: Python<'py>) -> Vec<Parts<'py>> {
        self.ready
            .drain(..)
            .map(|packet| parts(py, packet))
            .collect()
    }

    fn reset(&mut self) {
        inner(&mut self.core).reset();
        self.ready.clear();
    }
}

fn parts(py: Python<'_>, mut packet: Packet) -> Parts<'_> {
    let data = packet.data().map(|data| PyBytes::new(py, data));
    let payload = PyBytes::new(py, &std::mem::take(&mut packet.payload));
    let tones = packet.symbols.take().map(|tones| tones.into_pyarray(py));
    let record = serde_json::to_vec(&packet).expect("a packet is a JSON object");
    (packet.ok, payload, data, tones, PyBytes::new(py, &record))
}

#[pyclass(module = "unclip._native")]
pub struct Transmitter(Mutex<unclip::Transmitter>);

#[pymethods]
impl Transmitter {
    #[new]
    fn new(py: Python<'_>, settings: &str) -> PyResult<Self> {
        let core = with_warnings(py, || settings.parse::<TransmitterBuilder>()?.build())?;
        Ok(Self(Mutex::new(core)))
    }

    /// Sends `data` so many `times`, and then flushes the filters or `ends` the stream.
    fn send<'py>(
        &mut self,
        py: Python<'py>,
        data: &[u8],
        times: usize,
        ends: bool,
    ) -> PyResult<Array<'py>> {
        let core = inner(&mut self.0);
        let (mut samples, mut fresh) = (Vec::new(), Vec::new());
        let frames = std::iter::repeat_n(core.cut(data), times).flatten();
        for_each(py, frames, |(piece, place)| {
            core.send_frame(piece, place, &mut fresh)
                .map_err(exception)?;
            append(&mut samples, &mut fresh)
        })?;
        match ends {
            true => core.finish(&mut fresh),
            false => core.flush(&mut fresh),
        }
        append(&mut samples, &mut fresh)?;
        Ok(samples.into_pyarray(py))
    }

    fn reset(&mut self) {
        inner(&mut self.0).reset();
    }
}
