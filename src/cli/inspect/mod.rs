//! `unclip inspect`.

mod json;
mod text;

use super::Ui;
use super::capture::{Capture, stream};
use crate::Result;
use crate::capture::{Description, Piece, Reader};
use crate::dsp::Rails;
use crate::inspect::{Findings, Inspector, Occupant, Ofdm, Setup, Statistics, flags, shell_word};
use crate::link::{Signal, SignalPlacement};
use crate::receive::{RailKind, snapped};
use crate::settings::{rounded, si};
use crate::waveform::Waveform;

#[derive(clap::Args)]
#[command(mut_arg("waveform", |arg| arg.help("A waveform to look for before the presets")))]
#[command(after_help = "\
Examples:
  unclip inspect capture.dat
  unclip inspect wide.cs8 --rate 50M --json")]
pub(super) struct Args {
    /// Print JSON instead of text
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub capture: Capture,
}

struct Report<'a> {
    capture: &'a Capture,
    description: &'a Description,
    asked: Setup,
    /// What settled the format, in words.
    evidence: String,
    findings: Findings,
    /// The capture's centre, if it came from the user.
    told_centre: Option<f64>,
    gaps: u64,
}

pub(super) fn run(args: &Args, ui: &Ui) -> Result<()> {
    let capture = &args.capture;
    let mut reader = Reader::open_quietly(&capture.path, &capture.options())?;
    let selects =
        capture.signal.offset.is_none() && reader.description().tuning.frequency.is_some();
    let placement = SignalPlacement::of_capture(&capture.signal, &mut reader)?;
    let (mut inspector, mut gaps, mut begun) = (Inspector::new(placement.rate), 0, false);
    let as_opened = reader.description().clone();
    let finished = stream(reader, ui, |piece, samples, _| {
        inspector.push(samples);
        // What --start skips comes as a gap too.
        gaps += u64::from(begun && matches!(piece, Piece::Gap(_)));
        begun = true;
        Ok(())
    })?;
    let mut description = match finished {
        Some(mut reader) => reader.verified()?,
        None => {
            tracing::warn!("interrupted; the figures are for the samples read so far");
            as_opened
        }
    };
    for warning in &mut description.warnings {
        *warning = ui.spell(warning);
    }
    let asked = Setup::from(&placement);
    // Each trial builds a receiver.
    crate::graph::map_buffers_afresh();
    let findings = inspector.finish(&description, &asked);
    let report = Report {
        capture,
        description: &description,
        asked,
        evidence: ui.spell(&description.evidence.to_string()),
        findings,
        told_centre: capture
            .signal
            .freq
            .and(placement.frequency)
            .filter(|_| !selects),
        gaps,
    };
    match args.json {
        true => ui.print(format_args!("{:#}", report.json())),
        false => ui.print(report.text()),
    }
}

fn db(power: f64) -> f64 {
    10.0 * power.log10()
}

impl Report<'_> {
    fn rate(&self) -> Option<f64> {
        self.description.tuning.rate
    }

    /// That of DVB-T, if the capture's rate is known.
    fn bandwidth(&self) -> Option<f64> {
        let identity = self.findings.identity.as_ref()?;
        identity.signal(Some(self.rate()?), &self.asked).bandwidth
    }

    fn command(&self) -> Option<String> {
        let identity = self.findings.identity.as_ref()?;
        let mut signal = identity.signal(self.rate(), &self.asked);
        let mut extra = self
            .findings
            .misreading
            .map(|it| it.cure(self.description.format.width()));
        if self.findings.channels > 1 {
            (signal.waveform, signal.rate) = (Some("wifi".into()), self.rate().or(signal.rate));
            (signal.waveform_rate, signal.bandwidth, signal.offset) = (None, None, None);
            let centre = self
                .told_centre
                .map_or(String::new(), |hertz| format!("--freq {} ", si(hertz, "")));
            extra = Some(centre + "--channel all");
        }
        let flags = flags(&signal) + &extra.map_or(String::new(), |flag| format!(" {flag}"));
        let path = self.capture.path.to_string_lossy();
        let folder = if path.starts_with('-') && path != "-" {
            "./"
        } else {
            ""
        };
        let format = self
            .capture
            .format
            .map(|format| format!(" --format {format}"));
        let Signal {
            start,
            duration,
            skip_bytes,
            antennas,
            ..
        } = self.capture.signal;
        let given = [
            ("start", start),
            ("duration", duration),
            ("skip-bytes", skip_bytes.map(|n| n as f64)),
            ("antennas", antennas.map(|n| n as f64)),
        ]
        .into_iter();
        let window: String = given
            .filter_map(|(flag, seconds)| Some(format!(" --{flag} {}", seconds?)))
            .collect();
        Some(format!(
            "unclip rx {folder}{}{} {flags}{window}",
            shell_word(&path),
            format.unwrap_or_default()
        ))
    }

    /// Figures that are not finite become null.
    /// A signal's offset in Hz, and its frequency. Those of Wi-Fi are its channel's.
    fn place(&self, signal: &Occupant) -> (Option<f64>, Option<f64>) {
        let (centre, is_wifi) = (
            self.description.tuning.frequency,
            signal.waveform.as_deref() == Some("wifi"),
        );
        let is_channel =
            is_wifi && self.findings.channels > 0 && self.rate() >= Some(Waveform::WIFI_RATES[0]);
        let offset = self.rate().map(|rate| signal.centre * rate);
        let offset = offset.map(|hertz| {
            if is_channel {
                snapped(hertz, centre)
            } else {
                rounded(hertz, 4)
            }
        });
        (
            offset,
            offset.zip(centre).map(|(offset, centre)| centre + offset),
        )
    }

    /// That of the strongest signal, which is the one whose symbols are measured.
    fn ofdm_width(&self) -> Option<f64> {
        let strongest = self
            .findings
            .signals
            .iter()
            .max_by(|a, b| a.power.total_cmp(&b.power));
        strongest.map(|signal| signal.width).or(self
            .findings
            .statistics
            .band
            .map(|(low, high)| high - low))
    }

    fn standard(&self, ofdm: Ofdm) -> Option<&'static str> {
        ofdm.standard(self.rate())
            .filter(|_| self.findings.identity.is_none())
    }
}

fn rails_kind(findings: &Findings) -> Option<RailKind> {
    let Statistics { rails, moved, .. } = findings.statistics;
    let seen = moved.map_or(RailKind::Exact, |_| RailKind::Moved);
    findings
        .overflows
        .hidden_kind()
        .or((rails != Rails::NONE).then_some(seen))
}
