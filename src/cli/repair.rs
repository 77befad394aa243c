//! `unclip repair`.

use std::path::PathBuf;

use super::Ui;
use super::capture::{Capture, stream};
use crate::Result;
use crate::capture::{Files, Format, Piece, Reader, Writer, is_usable};
use crate::dsp::C32;
use crate::inspect::span;
use crate::link::SignalPlacement;
use crate::receive::AdcMethod;
use crate::repair::{Repairer, Tally};

/// A pipe cannot be read twice to find its peak. A Gaussian signal that saturates at 1.2 times a
/// rail's rms passes four times that once in a million values.
const PIPE_HEADROOM: f32 = 4.0;
/// Just inside the top code of the narrowest format.
const TOP: f32 = 126.0 / 128.0;

#[derive(clap::Args)]
#[command(mut_arg("waveform", |arg| arg.help(
    "Restore from this waveform's frames: native64, native256, native1024, wifi, or a TOML file \
     [default: none; interpolate within the occupied band]"
)))]
#[command(after_help = "\
Examples:
  unclip repair overdriven.cs8 --out repaired.cf32
  unclip repair overdriven.cs8 --waveform wifi --rate 20M --out repaired.cf32")]
pub(super) struct Args {
    /// The repaired capture, or - for standard output
    #[arg(short, long, value_name = "CAPTURE")]
    out: PathBuf,
    /// How to store it; integers are scaled to fit the restored peaks [default: by its extension,
    /// or cf32]
    #[arg(long, value_name = "FORMAT")]
    out_format: Option<Format>,
    #[command(flatten)]
    capture: Capture,
}

pub(super) fn run(args: &Args, ui: &Ui) -> Result<()> {
    let reader = Reader::open(&args.capture.path, &args.capture.options())?;
    let signal = &args.capture.signal;
    let placement = SignalPlacement::new(signal, &reader.description().tuning)?;
    let repairer = || match signal.waveform {
        Some(_) => {
            Repairer::for_waveform(&placement.waveform, &placement.front_end(AdcMethod::Auto))
        }
        None => Ok(Repairer::blind()),
    };
    if signal.waveform.is_none()
        && (signal.swap_iq || signal.offset.or(signal.waveform_rate).is_some())
    {
        tracing::warn!("--offset, --waveform-rate and --swap-iq have no effect without --waveform");
    }
    let main_pass = repairer()?;
    let mut files = Files::default();
    files.protect_capture(&reader);
    signal.waveform.iter().for_each(|file| files.protect(file));
    let tuning = &reader.description().tuning;
    let mut writer = Writer::create_among(&args.out, args.out_format, tuning, &mut files)?;

    let format = writer.format();
    let mut factor = format.is_float().then_some(1.0);
    if factor.is_none() && args.capture.can_reopen(&reader) {
        let again = Reader::open_quietly(&args.capture.path, &args.capture.options())?;
        let mut highest = 0.0;
        repair(again, repairer()?, ui, |samples, _| {
            highest = peak(samples).max(highest);
            Ok(())
        })?;
        let fits = highest == 0.0 || highest <= 1.0 && format == reader.description().format;
        factor = Some(if fits { 1.0 } else { TOP / highest });
    }
    if ui.control().is_stopped() {
        ui.alert("interrupted before anything was written");
        return Ok(());
    }
    let tally = repair(reader, main_pass, ui, |samples, gap| {
        if !samples.is_empty() {
            let factor =
                *factor.get_or_insert_with(|| 1.0 / (PIPE_HEADROOM * peak(samples).max(1.0)));
            if factor != 1.0 {
                samples.iter_mut().for_each(|sample| *sample *= factor);
            }
            writer.write(samples)?;
        }
        if let Some((lost, frequency)) = gap {
            writer.gap(lost);
            frequency.into_iter().for_each(|hz| writer.retune(hz));
        }
        writer.flush()
    })?;
    let clamped = writer.clamped();
    writer.finish()?;

    ui.note(summary(&tally, placement.rate));
    advise(&tally, signal.waveform.is_some());
    if !format.is_float() {
        ui.alert(format_args!(
            "scaled by {} to fit {format}",
            factor.unwrap_or(1.0)
        ));
    }
    if clamped > 0 {
        tracing::warn!(
            "{clamped} samples were clamped all the same; write cf32, or read from a file"
        );
    }
    Ok(())
}

/// The samples lost at a gap, and the centre frequency after it.
type Gap = (u64, Option<f64>);

/// Gives `deliver` each run of repaired samples, and the gap that follows it, if any.
fn repair(
    reader: Reader,
    mut repairer: Repairer,
    ui: &Ui,
    mut deliver: impl FnMut(&mut [C32], Option<Gap>) -> Result<()>,
) -> Result<Tally> {
    let mut repaired = Vec::new();
    stream(reader, ui, |piece, samples, frequency| {
        repaired.clear();
        match piece {
            Piece::Samples(_) => repairer.process(samples, &mut repaired),
            Piece::Gap(_) | Piece::End => repairer.finish(&mut repaired),
        }
        match piece {
            Piece::Gap(lost) => deliver(&mut repaired, Some((lost, frequency))),
            _ => deliver(&mut repaired, None),
        }
    })?;
    Ok(repairer.tally())
}

fn peak(samples: &[C32]) -> f32 {
    let usable = samples.iter().filter(|&&sample| is_usable(sample));
    usable.fold(0.0, |peak, x| x.re.abs().max(x.im.abs()).max(peak))
}

fn summary(tally: &Tally, rate: Option<f64>) -> String {
    let Tally {
        samples,
        saturated,
        interpolated,
        from_frames,
        ..
    } = *tally;
    if saturated == 0 {
        return format!("{samples} samples, none saturated: there was nothing to repair");
    }
    let percent = 50.0 * saturated as f64 / samples as f64;
    let mut text = format!(
        "{samples} samples; {saturated} I and Q values saturated ({percent:.2}%)\n{interpolated} interpolated"
    );
    if let Some(band) = tally.band {
        text += &format!(", in a band from {}", span(band, rate));
    }
    if from_frames > 0 {
        text += &format!("\n{from_frames} restored from frames");
    }
    text
}

fn advise(tally: &Tally, guided: bool) {
    if tally.saturated == 0 || tally.from_frames > 0 {
        return;
    }
    if guided {
        tracing::warn!("no saturated frame of that waveform was found; try `unclip inspect`");
    } else if tally.is_crowded() {
        tracing::warn!(
            "there is too little spare band to interpolate well; give --waveform, or record at a higher rate"
        );
    }
}
