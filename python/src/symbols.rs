//! Compensation for OFDM of one's own.

use std::sync::Mutex;

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use unclip::compensate::{SymbolCompensator, Symbols, ToneKind};
use unclip::dsp::C32;

use crate::python::{Array, exception, inner, with_warnings};

#[pyclass(module = "unclip._native")]
pub struct Compensator(Mutex<SymbolCompensator>);

#[pymethods]
impl Compensator {
    /// `kinds` has a letter for each tone: `d`ata, `p`ilot, `r`eserved or `e`mpty.
    #[new]
    fn new(py: Python<'_>, kinds: &str, modulation: &str, settings: &str) -> PyResult<Self> {
        let kind = |letter| match letter {
            'd' => ToneKind::Data,
            'p' => ToneKind::Pilot,
            'r' => ToneKind::Reserved,
            _ => ToneKind::Empty,
        };
        let kinds: Vec<_> = kinds.chars().map(kind).collect();
        let core = with_warnings(py, || {
            SymbolCompensator::new(&kinds, modulation.parse()?, &settings.parse()?)
        })?;
        Ok(Self(Mutex::new(core)))
    }

    fn process<'py>(
        &mut self,
        py: Python<'py>,
        tones: PyReadonlyArray1<'py, C32>,
        channel: PyReadonlyArray1<'py, C32>,
        noise: PyReadonlyArray1<'py, f32>,
        pilots: PyReadonlyArray1<'py, C32>,
    ) -> PyResult<(Array<'py>, Array<'py, f32>)> {
        let symbols = Symbols {
            tones: tones.as_slice()?,
            channel: channel.as_slice()?,
            noise: noise.as_slice()?,
            pilots: pilots.as_slice()?,
        };
        let core = inner(&mut self.0);
        let corrected = py.detach(|| core.process(&symbols)).map_err(exception)?;
        Ok((
            corrected.tones.into_pyarray(py),
            corrected.variances.into_pyarray(py),
        ))
    }
}
