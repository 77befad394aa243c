//! `unclip repair`.

use std::path::PathBuf;

use super::Ui;
use super::capture::{Capture, stream};
use crate::capture::{Files, Format, Piece, Reader, Writer};
use crate::dsp::C32;
use crate::inspect::span;
use crate::link::SignalPlacement;
use crate::receive::AdcMethod;
use crate::repair::{Magnitudes, RepairMethod, RepairOptions, Repairer, Tally};
use crate::settings::number;
use crate::{Error, Result};

/// A pipe cannot be read twice to find its peak. A Gaussian signal that saturates at 1.2 times a
/// rail's rms passes four times that once in a million values.
const PIPE_HEADROOM: f32 = 4.0;
/// Just inside the top code of the narrowest format.
const TOP: f32 = 126.0 / 128.0;

/// A repair that is expected to gain less than this has done little.
const SLIGHT_DB: f64 = 1.0;

#[derive(clap::Args)]
#[command(mut_arg("waveform", |arg| arg.help(
    "Restore from this waveform's frames: native64, native256, native1024, wifi, dvb-t, or a TOML file \
     [default: none; use only the blind method]"
)))]
#[command(after_help = "\
Examples:
  unclip repair overdriven.cs8 --out repaired.cf32
  unclip repair overdriven.cs8 --waveform wifi --rate 20M --out repaired.cf32
  unclip repair overdriven.cs8 --method nearest --neighbours 10 --band=-0.25,0.25 --out repaired.cf32")]
pub(super) struct Args {
    /// The repaired capture, or - for standard output
    #[arg(short, long, value_name = "CAPTURE")]
    out: PathBuf,
    /// How to store it; integers are scaled to fit the restored peaks [default: by its extension,
    /// or cf32]
    #[arg(long, value_name = "FORMAT")]
    out_format: Option<Format>,
    /// The blind method: spectrum, which checks itself, or the interpolators bandlimited and nearest
    #[arg(long, default_value = "spectrum")]
    method: RepairMethod,
    /// How many values an interpolator draws on [default: 48 for bandlimited, 16 for nearest]
    #[arg(long, value_name = "N")]
    neighbours: Option<usize>,
    /// The noise that an interpolator expects, as a share of the signal's power [default: 1e-4 for
    /// bandlimited, 1e-3 for nearest]
    #[arg(long, value_name = "SHARE", value_parser = number)]
    regularisation: Option<f64>,
    /// The band that an interpolator assumes, in Hz from the centre or in cycles per sample
    /// [default: found from the spectrum]
    #[arg(long, value_name = "LOW,HIGH", value_parser = edges, allow_hyphen_values = true)]
    band: Option<(f64, f64)>,
    #[command(flatten)]
    pub capture: Capture,
}

fn edges(text: &str) -> Result<(f64, f64)> {
    let (low, high) = text
        .split_once(',')
        .ok_or_else(|| Error::setting("give both edges, as in -5M,5M or -0.25,0.25"))?;
    Ok((number(low)?, number(high)?))
}

impl Args {
    fn options(&self, rate: Option<f64>) -> Result<RepairOptions> {
        let band = |edges| RepairOptions::band_between(edges, rate);
        Ok(RepairOptions {
            method: self.method,
            neighbours: self.neighbours,
            regularisation: self.regularisation,
            band: self.band.map(band).transpose()?,
        })
    }
}

pub(super) fn run(args: &Args, ui: &Ui) -> Result<()> {
    let mut reader = Reader::open(&args.capture.path, &args.capture.options())?;
    let signal = &args.capture.signal;
    let placement = SignalPlacement::of_capture(signal, &mut reader)?;
    let options = args.options(placement.rate)?;
    let repairer = || {
        let blind = Repairer::with_options(&options)?;
        match signal.waveform {
            Some(_) => blind.guided_by(&placement.waveform, &placement.front_end(AdcMethod::Auto)),
            None => Ok(blind),
        }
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
    let is_file = reader.can_reopen();
    let mut factor = format.is_float().then_some(1.0);
    if factor.is_none() && is_file {
        let again = Reader::open_quietly(&args.capture.path, &args.capture.options())?;
        let mut magnitudes = Magnitudes::new();
        let tally = repair(again, repairer()?, ui, |samples, _| {
            magnitudes.add(samples);
            Ok(())
        })?;
        let highest = magnitudes.ceiling(tally.interpolated.max(tally.from_frames));
        let fits = highest == 0.0 || highest <= 1.0 && format == reader.description().format;
        factor = Some(if fits { 1.0 } else { TOP / highest });
    }
    let is_fitted = factor.is_some();
    if ui.control().is_stopped() {
        ui.alert("interrupted before anything was written");
        return Ok(());
    }
    let tally = repair(reader, main_pass, ui, |samples, gap| {
        if !samples.is_empty() {
            let factor = *factor.get_or_insert_with(|| {
                let mut magnitudes = Magnitudes::new();
                magnitudes.add(samples);
                1.0 / (PIPE_HEADROOM * magnitudes.ceiling(0).max(1.0))
            });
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
    if is_file && ui.control().is_stopped() {
        files.cut_short();
    }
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
    if clamped > 0 && is_fitted {
        ui.note(format_args!(
            "{clamped} samples far above the rest were clamped; cf32 would keep them"
        ));
    } else if clamped > 0 {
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

fn summary(tally: &Tally, rate: Option<f64>) -> String {
    let Tally {
        samples,
        saturated,
        moved,
        interpolated,
        from_frames,
        unwrapped,
        ..
    } = *tally;
    if saturated + unwrapped + from_frames == 0 {
        return format!("{samples} samples, none saturated: there was nothing to repair");
    }
    let percent = 50.0 * saturated as f64 / samples as f64;
    let mut text =
        format!("{samples} samples; {saturated} I and Q values saturated ({percent:.2}%)");
    if moved > 0 {
        text += &format!(", {moved} of them on rails that a filter or a mixer has moved");
    }
    if saturated > 0 {
        text += &format!("\n{interpolated} interpolated");
        if let Some(band) = tally.band {
            text += &format!(", in a band from {}", span(band, rate));
        }
    }
    if let left @ 1.. = saturated.saturating_sub(interpolated) {
        text += &format!("; {left} left alone, where no estimate could be trusted");
    }
    if let Some(gain) = tally.expected_gain_db {
        text += &format!("\ntheir error is expected to have fallen by {gain:.1} dB");
    }
    if unwrapped > 0 {
        text +=
            &format!("\n{unwrapped} values had overflowed and wrapped round, and were put back");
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
    } else if tally.is_crowded() && tally.expected_gain_db.is_none_or(|gain| gain < SLIGHT_DB) {
        tracing::warn!(
            "there is too little spare band to interpolate well; give --waveform, or record at a higher rate"
        );
    } else if tally.is_crowded() {
        tracing::info!("if unclip knows the signal, naming its waveform restores more");
    }
}
