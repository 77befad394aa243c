//! Whole signals: read, impaired and repaired.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use unclip::capture::{Piece, ReadOptions, Reader};
use unclip::dsp::C32;
use unclip::impair::{Amplifier, Channel, ChannelOptions, Distortion};
use unclip::repair::Repairer;

use crate::python::{Array, STEP, append, exception, for_each, repeat, warn, with_warnings};

/// Samples with less than this share of the mean power count as silence between frames. Only one
/// in 10,000 of a Gaussian signal's is as weak.
const SILENCE: f64 = 1e-4;

/// Returns the fields of the Python class `Capture`.
#[pyfunction]
pub fn read<'py>(
    py: Python<'py>,
    path: PathBuf,
    format: Option<&str>,
    rate: Option<f64>,
    start: Option<f64>,
    duration: Option<f64>,
) -> PyResult<Bound<'py, PyDict>> {
    let mut options = ReadOptions::default();
    options.format = format.map(str::parse).transpose().map_err(exception)?;
    (options.rate, options.start, options.duration) = (rate, start, duration);
    let mut reader = py
        .detach(|| Reader::open(path, &options))
        .map_err(exception)?;
    let (mut samples, mut fresh, mut gaps) = (Vec::new(), Vec::new(), Vec::new());
    repeat(py, || {
        fresh.resize(STEP, C32::ZERO);
        match reader.read(&mut fresh).map_err(exception)? {
            Piece::Samples(count) => {
                fresh.truncate(count);
                append(&mut samples, &mut fresh)?;
            }
            Piece::Gap(lost) => gaps.push((samples.len(), lost, reader.frequency())),
            Piece::End => return Ok(false),
        }
        Ok(true)
    })?;

    let (found, fields) = (reader.description(), PyDict::new(py));
    found.warnings.iter().try_for_each(|text| warn(py, text))?;
    fields.set_item("samples", samples.into_pyarray(py))?;
    fields.set_item("rate", found.tuning.rate)?;
    fields.set_item("frequency", found.tuning.frequency)?;
    fields.set_item("format", found.format.to_string())?;
    fields.set_item("waveform", &found.tuning.waveform)?;
    fields.set_item("waveform_rate", found.tuning.waveform_rate)?;
    fields.set_item("offset", found.tuning.offset)?;
    fields.set_item("gaps", gaps)?;
    Ok(fields)
}

#[pyfunction]
pub fn impair<'py>(
    py: Python<'py>,
    samples: PyReadonlyArray1<'py, C32>,
    distortion: Option<&str>,
    clip_ratio: Option<f64>,
    oversampling: f64,
    channel: &str,
) -> PyResult<Array<'py>> {
    let options: ChannelOptions = channel.parse().map_err(exception)?;
    let mut samples = samples.as_slice()?;
    let amplified;
    if let Some(name) = distortion {
        let distortion = name.parse().map_err(exception)?;
        let clip_ratio = clip_ratio.unwrap_or(Distortion::DEFAULT_CLIP_RATIO);
        amplified = amplify(py, samples, &distortion, clip_ratio)?;
        samples = &amplified;
    }
    let power = frame_power(py, samples)?;
    let mut channel = with_warnings(py, || Channel::new(&options, power, oversampling))?;
    let received = filter(py, samples, |piece, out| match piece {
        Some(piece) => channel.process(piece, out),
        None => channel.finish(out),
    })?;
    Ok(received.into_pyarray(py))
}

/// The models take unit power and saturate at 1. This gives weak samples a gain of 1 instead.
fn amplify(
    py: Python<'_>,
    samples: &[C32],
    distortion: &Distortion,
    clip_ratio: f64,
) -> PyResult<Vec<C32>> {
    let mut amplifier = Amplifier::new(distortion, clip_ratio).map_err(exception)?;
    let (rms, mut unit) = (frame_power(py, samples)?.sqrt() as f32, Vec::new());
    filter(py, samples, |piece, out| {
        match piece {
            Some(piece) => {
                unit.clear();
                unit.extend(piece.iter().map(|sample| sample / rms));
                amplifier.process(&unit, out);
            }
            None => amplifier.finish(out),
        }
        out.iter_mut()
            .for_each(|sample| *sample *= rms * clip_ratio as f32);
    })
}

/// The mean power without the silences, or 1 if there is nothing else.
fn frame_power(py: Python<'_>, samples: &[C32]) -> PyResult<f64> {
    let mean_above = |floor: f64| {
        let powers = samples.iter().map(|sample| f64::from(sample.norm_sqr()));
        let kept = powers.filter(|&power| power > floor || power.is_nan());
        let (count, sum) = kept.fold((0u64, 0.0), |(count, sum), power| (count + 1, sum + power));
        if count == 0 { 1.0 } else { sum / count as f64 }
    };
    match py.detach(|| mean_above(SILENCE * mean_above(0.0))) {
        power if power.is_finite() => Ok(power),
        _ => Err(PyValueError::new_err(
            "'samples' must be finite and below 1e19",
        )),
    }
}

#[pyfunction]
pub fn repair<'py>(
    py: Python<'py>,
    samples: PyReadonlyArray1<'py, C32>,
    settings: &str,
) -> PyResult<Array<'py>> {
    let mut repairer = with_warnings(py, || settings.parse::<Repairer>())?;
    let repaired = filter(py, samples.as_slice()?, |piece, out| match piece {
        Some(piece) => repairer.process(piece, out),
        None => repairer.finish(out),
    })?;
    Ok(repaired.into_pyarray(py))
}

/// Gives `stage` each piece of `samples`, and then `None`, with an empty buffer to fill.
fn filter(
    py: Python<'_>,
    samples: &[C32],
    mut stage: impl FnMut(Option<&[C32]>, &mut Vec<C32>) + Send,
) -> PyResult<Vec<C32>> {
    let (mut all, mut fresh) = (Vec::new(), Vec::new());
    for_each(py, samples.chunks(STEP).map(Some).chain([None]), |piece| {
        stage(piece, &mut fresh);
        append(&mut all, &mut fresh)
    })?;
    Ok(all)
}
