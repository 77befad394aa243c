//! `unclip fit-pa`.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::Ui;
use crate::capture::{Files, Format, Piece, ReadOptions, Reader};
use crate::dsp::C32;
use crate::impair::Fit;
use crate::{Error, Result};

/// Only so many samples of each file are read. More would not change the fit.
const MAX_SAMPLES: usize = 1 << 20;

#[derive(clap::Args)]
#[command(after_help = "Example:
  unclip fit-pa sent.cf32 received.cf32 --out amplifier.toml
  unclip loopback --distortion amplifier.toml --clip-ratio 1.5")]
pub(super) struct Args {
    /// What went into the amplifier: OFDM or noise, at about five times its bandwidth
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// What came out, at the same rate, with any delay, gain and phase
    #[arg(value_name = "OUT")]
    output: PathBuf,
    /// The model file to write, for --distortion
    #[arg(long, value_name = "FILE", default_value = "amplifier.toml")]
    out: PathBuf,
    /// Powers of the input's magnitude, up to 15
    #[arg(long, value_name = "N", default_value_t = 7)]
    order: usize,
    /// Samples of memory on either side, up to 32; 0 fits a static curve
    #[arg(long, value_name = "N", default_value_t = 4)]
    memory: usize,
    /// The sample type of both captures, if their names and content do not tell
    #[arg(long, value_name = "TYPE")]
    format: Option<Format>,
}

pub(super) fn run(args: Args, ui: &Ui) -> Result<()> {
    let mut files = Files::default();
    let (input, input_rate) = read(&args.input, args.format, &mut files)?;
    let (output, output_rate) = read(&args.output, args.format, &mut files)?;
    let in_context = |problem: &dyn std::fmt::Display| {
        let (input, output) = (args.input.display(), args.output.display());
        Error::setting(format!("cannot fit {input} to {output}: {problem}"))
    };
    if let Some((a, b)) = input_rate.zip(output_rate).filter(|(a, b)| a != b) {
        return Err(in_context(&format!(
            "their rates differ: {a} and {b} samples a second"
        )));
    }
    let fit = Fit::new(&input, &output, args.order, args.memory).map_err(|e| in_context(&e))?;
    if let Some(warning) = fit.warning() {
        tracing::warn!("{warning}");
    }

    let mut file = files.create(&args.out)?;
    let (model, error_db) = (fit.model.to_toml(), fit.error_db);
    writeln!(
        file,
        "{model}# Its error on samples that it was not fitted to: {error_db:.1} dB."
    )
    .map_err(|source| Error::io(&args.out, source))?;
    file.commit()?;
    if args.out == Path::new("-") {
        ui.note(summary(&fit, &args));
        return Ok(());
    }
    ui.note(format_args!("wrote {}", args.out.display()));
    ui.print(summary(&fit, &args))
}

/// The start of a capture, up to any gap in it, and its rate.
fn read(path: &Path, format: Option<Format>, files: &mut Files) -> Result<(Vec<C32>, Option<f64>)> {
    let mut reader = Reader::open(
        path,
        &ReadOptions {
            format,
            ..ReadOptions::default()
        },
    )?;
    files.protect_capture(&reader);
    let (mut samples, mut filled) = (vec![C32::ZERO; MAX_SAMPLES], 0);
    while filled < MAX_SAMPLES {
        match reader.read(&mut samples[filled..])? {
            Piece::Samples(count) => filled += count,
            _ => break,
        }
    }
    if filled == MAX_SAMPLES {
        tracing::info!("{}: using the first {MAX_SAMPLES} samples", path.display());
    }
    samples.truncate(filled);
    Ok((samples, reader.description().tuning.rate))
}

fn summary(fit: &Fit, args: &Args) -> String {
    let mut text = format!(
        "delay {:.2} samples, gain {:.2} dB, phase {:.1} degrees\n\
         error on the {} samples that were not fitted:\n  \
         plain gain         {:6.1} dB\n  \
         static curve       {:6.1} dB\n",
        fit.delay,
        fit.gain_db,
        fit.phase_degrees,
        fit.tested,
        fit.linear_error_db,
        fit.static_error_db,
    );
    if args.memory > 0 {
        text += &format!("  memory polynomial  {:6.1} dB\n", fit.error_db);
    }
    text
}
