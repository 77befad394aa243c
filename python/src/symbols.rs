//! Compensation for OFDM of one's own.

use std::sync::Mutex;

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use unclip::compensate::{
    self, Corrected, Priors, ResourceGrid, SymbolCompensator, Symbols, ToneKind,
};
use unclip::dsp::{C32, Modulation};

use crate::python::{STEP, exception, for_each, inner, with_warnings};

type Values<'py, T = C32> = PyReadonlyArray1<'py, T>;

/// A learnt curve is given at so many magnitudes, this share of the rms apart.
const CURVE: (u8, f32) = (61, 0.05);

#[pyclass(module = "unclip._native", frozen)]
pub struct Grid(ResourceGrid);

#[pymethods]
impl Grid {
    /// `kinds` has a letter for each tone: `d`ata, `p`ilot, `r`eserved or `e`mpty. `choices` are
    /// indices into the `modulations`.
    #[new]
    fn new(
        size: usize,
        kinds: &[u8],
        modulations: Vec<String>,
        choices: &[u8],
        spread: Option<Vec<usize>>,
    ) -> PyResult<Self> {
        let kind = |letter: &u8| match letter {
            b'd' => ToneKind::Data,
            b'p' => ToneKind::Pilot,
            b'r' => ToneKind::Reserved,
            _ => ToneKind::Empty,
        };
        let build = || {
            let named = modulations.iter().map(|name| name.parse());
            let named: Vec<Modulation> = named.collect::<Result<_, _>>()?;
            let choose = |&index: &u8| named.get(usize::from(index)).copied().unwrap_or_default();
            let kinds: Vec<_> = kinds.iter().map(kind).collect();
            let grid =
                ResourceGrid::new(size, &kinds, &Vec::from_iter(choices.iter().map(choose)))?;
            match spread {
                Some(order) => grid.spread(&order),
                None => Ok(grid),
            }
        };
        build().map(Self).map_err(exception)
    }
}

#[pyclass(module = "unclip._native")]
pub struct Compensator(Mutex<SymbolCompensator>);

#[pymethods]
impl Compensator {
    #[new]
    fn new(
        py: Python<'_>,
        grid: &Grid,
        delays: Option<(f64, f64)>,
        settings: &str,
    ) -> PyResult<Self> {
        let core = with_warnings(py, || match (delays, settings.parse()?) {
            (Some((first, last)), options) => {
                SymbolCompensator::with_delays(&grid.0, first..=last, &options)
            }
            (None, options) => SymbolCompensator::with_grid(&grid.0, &options),
        })?;
        Ok(Self(Mutex::new(core)))
    }

    fn process<'py>(
        &mut self,
        py: Python<'py>,
        tones: Values<'py>,
        channel: Values<'py>,
        noise: Values<'py, f32>,
        pilots: Values<'py>,
        priors: Option<(Values<'py>, Values<'py, f32>)>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let symbols = Symbols {
            tones: tones.as_slice()?,
            channel: channel.as_slice()?,
            noise: noise.as_slice()?,
            pilots: pilots.as_slice()?,
        };
        let priors = match &priors {
            Some((means, variances)) => Some(Priors {
                means: means.as_slice()?,
                variances: variances.as_slice()?,
            }),
            None => None,
        };
        let (blocks, mut corrected) = (
            inner(&mut self.0).blocks(symbols, priors),
            Corrected::default(),
        );
        for_each(py, blocks.map_err(exception)?, |block| {
            corrected.append(block.map_err(exception)?);
            Ok(())
        })?;
        fields(py, corrected)
    }
}

#[pyclass(module = "unclip._native")]
pub struct Demodulator {
    core: Mutex<compensate::Demodulator>,
    /// Symbols wait here, so that Ctrl-C loses none.
    ready: Corrected,
}

#[pymethods]
impl Demodulator {
    #[new]
    fn new(
        py: Python<'_>,
        grid: &Grid,
        prefixes: Vec<usize>,
        pilots: Values<'_>,
        settings: &str,
    ) -> PyResult<Self> {
        let pilots = pilots.as_slice()?;
        let core = with_warnings(py, || {
            compensate::Demodulator::new(&grid.0, &prefixes, pilots, &settings.parse()?)
        })?;
        Ok(Self {
            core: Mutex::new(core),
            ready: Corrected::default(),
        })
    }

    fn process(&mut self, py: Python<'_>, samples: Values<'_>) -> PyResult<()> {
        let (core, ready) = (inner(&mut self.core), &mut self.ready);
        for_each(py, samples.as_slice()?.chunks(STEP), |piece| {
            ready.append(core.process(piece));
            Ok(())
        })
    }

    fn gap(&mut self, py: Python<'_>, lost: u64) {
        let (core, ready) = (inner(&mut self.core), &mut self.ready);
        py.detach(|| ready.append(core.gap(lost)));
    }

    fn take<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        fields(py, std::mem::take(&mut self.ready))
    }
}

fn fields(py: Python<'_>, corrected: Corrected) -> PyResult<Bound<'_, PyDict>> {
    let (fields, outcome) = (PyDict::new(py), corrected.outcome);
    fields.set_item("tones", corrected.tones.into_pyarray(py))?;
    fields.set_item("variances", corrected.variances.into_pyarray(py))?;
    fields.set_item("channel", corrected.channel.into_pyarray(py))?;
    let rows = corrected.rows.into_iter().map(|row| row as i64);
    fields.set_item("rows", Vec::from_iter(rows).into_pyarray(py))?;
    let starts = corrected.starts.into_iter().map(|start| start as i64);
    fields.set_item("starts", Vec::from_iter(starts).into_pyarray(py))?;
    fields.set_item("off_constellation", corrected.off_constellation)?;
    fields.set_item("method", outcome.method)?;
    fields.set_item("adc", outcome.adc)?;
    fields.set_item("passes", outcome.passes)?;
    fields.set_item("clip_ratio", outcome.clip_ratio)?;
    let curve = outcome.curve.map(|curve| {
        let inputs: Vec<f32> = (0..CURVE.0).map(|step| f32::from(step) * CURVE.1).collect();
        let outputs: Vec<C32> = inputs.iter().map(|&input| curve.output(input)).collect();
        (inputs.into_pyarray(py), outputs.into_pyarray(py))
    });
    fields.set_item("curve", curve)?;
    Ok(fields)
}
