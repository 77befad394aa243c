//! `unclip fit-pa`.

use std::io::Write;
use std::path::PathBuf;

use super::ui::{Ui, takes_stdout};
use crate::capture::{Files, Format, Piece, ReadOptions, Reader};
use crate::dsp::{C32, Mixer};
use crate::impair::{AmplifierModel, Fit};
use crate::settings::{number, si};
use crate::sweep::{Figure, Line};
use crate::{Error, Result};

/// Only so many samples of each file are used. More would not change the fit.
const MAX_SAMPLES: usize = 1 << 20;

/// A sharp knee needs more powers, which then gain at least this.
const FINER_DB: f64 = 0.3;

#[derive(clap::Args)]
#[command(after_help = "Example:
  unclip fit-pa sent.cf32 received.cf32 --out amplifier.toml
  unclip loopback --distortion amplifier.toml --clip-ratio 1.5
  unclip tx data.bin --radio hackrf --freq 915M --max-leakage=-45 --plan-for amplifier.toml")]
pub(super) struct Args {
    /// What went into the amplifier: OFDM or noise, at about five times its bandwidth
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// What came out, with any delay, gain, carrier offset and clock error
    #[arg(value_name = "OUT")]
    output: PathBuf,
    /// The model file to write, for --plan-for and --distortion
    #[arg(long, value_name = "FILE", default_value = "amplifier.toml")]
    out: PathBuf,
    /// An SVG picture of the amplifier's gain and phase against its input
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// The sample rate of IN [default: what it says, or else that of OUT]
    #[arg(long, value_name = "HZ", value_parser = number)]
    in_rate: Option<f64>,
    /// The sample rate of OUT [default: what it says, or else that of IN]
    #[arg(long, value_name = "HZ", value_parser = number)]
    out_rate: Option<f64>,
    /// Powers of the input's magnitude, up to 15 [default: 7, or 11 if that fits better]
    #[arg(long, value_name = "N")]
    order: Option<usize>,
    /// Samples of memory on either side, up to 32; 0 fits a static curve
    #[arg(long, value_name = "N", default_value_t = 4)]
    memory: usize,
    /// The sample type of both captures, if their names and content do not tell
    #[arg(long, value_name = "TYPE")]
    format: Option<Format>,
}

pub(super) fn run(args: Args, ui: &Ui) -> Result<()> {
    let mut files = Files::default();
    let mut open = |path, rate| {
        let options = ReadOptions {
            format: args.format,
            rate,
            ..ReadOptions::default()
        };
        Reader::open(path, &options).inspect(|reader| files.protect_capture(reader))
    };
    let (input, output) = (
        open(&args.input, args.in_rate)?,
        open(&args.output, args.out_rate)?,
    );
    let [input_rate, output_rate] =
        [&input, &output].map(|reader| reader.description().tuning.rate);
    let ratio = input_rate
        .zip(output_rate)
        .map_or(1.0, |(input, output)| output / input);
    // Moving a slower recording would hide which part of the band it holds.
    let (input, output) = (loudest(input, true)?, loudest(output, ratio >= 1.0)?);
    let in_context = |problem: &dyn std::fmt::Display| {
        let (input, output) = (args.input.display(), args.output.display());
        Error::setting(format!("cannot fit {input} to {output}: {problem}"))
    };
    let fit_with = |order| Fit::across(&input, &output, ratio, order, args.memory);
    let fit = fit_with(args.order.unwrap_or(7)).map_err(|e| in_context(&e))?;
    let finer = args.order.is_none().then(|| fit_with(11).ok()).flatten();
    let fit = finer
        .filter(|finer| finer.error_db < fit.error_db - FINER_DB)
        .unwrap_or(fit);
    if let Some(warning) = fit.warning() {
        tracing::warn!("{warning}");
    }

    let mut file = files.create(&args.out)?;
    if let Some(path) = &args.plot {
        let mut plot = files.create(path)?;
        let written = plot.write_all(curves(&fit.model).svg()?.as_bytes());
        written.map_err(|source| Error::io(path, source))?;
        plot.commit()?;
    }
    let summary = summary(&fit, input_rate.or(output_rate), args.memory);
    let (model, error_db) = (fit.model.to_toml(), fit.error_db);
    writeln!(
        file,
        "{model}# Its error on samples that it was not fitted to: {error_db:.1} dB."
    )
    .map_err(|source| Error::io(&args.out, source))?;
    file.commit()?;
    if takes_stdout(args.plot.iter().chain([&args.out])) {
        ui.note(summary);
        return Ok(());
    }
    ui.note(format_args!("wrote {}", args.out.display()));
    ui.print(summary)
}

/// The first stretch of a capture that is about as loud as any, since a recording may start long before
/// the transmitter does. If it `centres`, it takes out any offset that the capture states.
fn loudest(mut reader: Reader, centres: bool) -> Result<Vec<C32>> {
    const STEP: usize = MAX_SAMPLES / 16;
    const LOUDER: f32 = 1.1;
    let tuning = &reader.description().tuning;
    let offset = tuning
        .offset
        .zip(tuning.rate)
        .map_or(0.0, |(hz, rate)| hz / rate);
    let (mut window, mut best, mut most) = (Vec::new(), Vec::new(), -1.0);
    loop {
        let (start, mut piece) = (window.len(), Piece::End);
        window.resize(start + STEP, C32::ZERO);
        let mut filled = start;
        while filled < window.len() {
            piece = reader.read(&mut window[filled..])?;
            let Piece::Samples(count) = piece else { break };
            filled += count;
        }
        window.truncate(filled);
        window.drain(..filled.saturating_sub(MAX_SAMPLES));
        // Differences leave out DC.
        let steps = window
            .array_windows()
            .step_by(7)
            .map(|[a, b]| (a - b).norm_sqr());
        let energy: f32 = steps.sum();
        if energy > LOUDER * most || window.len() > best.len() {
            best.clone_from(&window);
            most = energy;
        }
        match piece {
            Piece::Samples(_) => {}
            Piece::Gap(_) => window.clear(),
            Piece::End => break,
        }
    }
    if centres && offset != 0.0 {
        let dc = best.iter().sum::<C32>() / best.len() as f32;
        best.iter_mut().for_each(|sample| *sample -= dc);
        Mixer::new(-offset).process(&mut best);
    }
    Ok(best)
}

fn dbfs(magnitude: f32) -> f64 {
    20.0 * f64::from(magnitude).log10()
}

fn curves(model: &AmplifierModel) -> Figure {
    let line = |label: &str, value: fn(C32) -> f64| Line {
        label: label.into(),
        points: model
            .gains()
            .map(|(input, gain)| (dbfs(input), value(gain)))
            .collect(),
        bars: Vec::new(),
    };
    Figure {
        title: "The amplifier's gain and phase, against those for small inputs".into(),
        x_label: "input, dB of the transmitter's full scale".into(),
        y_label: "dB, degrees".into(),
        logarithmic: false,
        categories: Vec::new(),
        lines: vec![
            line("gain (AM/AM), dB", |gain| dbfs(gain.norm())),
            line("phase (AM/PM), degrees", |gain| {
                gain.arg().to_degrees().into()
            }),
        ],
    }
}

fn summary(fit: &Fit, rate: Option<f64>, memory: usize) -> String {
    let compression = match fit.model.compression_point() {
        Some(input) => format!("at an input of {:.1} dBFS", dbfs(input)),
        None => "not reached; drive the amplifier harder to measure it".into(),
    };
    let carrier = match rate {
        Some(rate) => si((fit.carrier_offset * rate).round() + 0.0, "Hz"),
        None => format!("{:.6} of the rate", fit.carrier_offset),
    };
    let mut text = format!(
        "delay {:.2} samples, gain {:.2} dB, phase {:.1} degrees\n\
         carrier offset {carrier}, clock error {:.1} ppm\n\
         1 dB compression point: {compression}\n\
         error on the {} samples that were not fitted:\n  \
         plain gain         {:6.1} dB\n  \
         static curve       {:6.1} dB\n",
        fit.delay,
        fit.gain_db,
        fit.phase_degrees,
        fit.clock_ppm,
        fit.tested,
        fit.linear_error_db,
        fit.static_error_db,
    );
    if fit.error_db < fit.static_error_db {
        text += &format!("  memory polynomial  {:6.1} dB\n", fit.error_db);
    } else if memory > 0 {
        text += "the model is that curve, since this recording shows no memory\n";
    }
    text
}
