//! `unclip inspect`.

use serde_json::{Value, json};

use super::Ui;
use super::capture::{Capture, stream};
use crate::Result;
use crate::capture::{Description, Piece, Reader};
use crate::dsp::Rails;
use crate::inspect::{
    Findings, Inspector, Occupant, Ofdm, Setup, Statistics, flags, frequency, shell_word, span,
    within_rate,
};
use crate::link::{Signal, SignalPlacement};
use crate::receive::{RailKind, SaturatedBy, snapped};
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

fn hundredths(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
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
    fn json(&self) -> Value {
        let (found, statistics) = (self.description, &self.findings.statistics);
        let (identity, imbalance) = (self.findings.identity.as_ref(), statistics.imbalance());
        let front_end = identity.map(|identity| identity.setup.front_end);
        let Rails { low, high } = statistics.rails;
        let band = statistics.band.map(within_rate);
        let band_hz = band
            .zip(self.rate())
            .map(|((low, high), rate)| [low * rate, high * rate]);
        json!({
            "container": found.container,
            "format": found.format,
            "format_from": found.evidence,
            "rate_hz": self.rate(),
            "frequency_hz": found.tuning.frequency,
            "samples": statistics.samples,
            "duration_s": self.rate().map(|rate| statistics.samples as f64 / rate),
            "gaps": self.gaps,
            "invalid_samples": statistics.invalid,
            "rms_dbfs": db(statistics.power()),
            "peak_dbfs": db(f64::from(statistics.peak).powi(2)),
            "dc": [statistics.dc.re, statistics.dc.im],
            "dc_dbfs": db(statistics.dc.norm_sqr()),
            "iq_gain_db": imbalance.map(|imbalance| imbalance.0),
            "iq_phase_deg": imbalance.map(|imbalance| imbalance.1),
            "band": band,
            "band_hz": band_hz,
            "rails": (statistics.rails != Rails::NONE).then(|| json!({"i": [low.re, high.re], "q": [low.im, high.im]})),
            "saturated_share": statistics.saturated_share,
            "rails_kind": rails_kind(&self.findings),
            "saturated_by": self.findings.overflows.cause(),
            "waveform": identity.map(|identity| identity.setup.waveform.name()),
            "bandwidth_hz": self.bandwidth(),
            "dvb_t": identity.and_then(|identity| identity.broadcast).map(|found| json!({
                "mode": found.shape.0,
                "guard": found.shape.1,
                "modulation": found.header.modulation,
                "code": found.header.code,
                "cell_id": found.header.position.cell_id,
            })),
            "mirrored": front_end.map(|front_end| front_end.swap_iq),
            "oversampling": front_end.map(|front_end| front_end.ratio),
            "snr_db": identity.filter(|it| it.frames > 0).map(|identity| identity.snr_db),
            "signals": self.findings.signals.iter().map(|signal| self.signal_json(signal)).collect::<Value>(),
            "ofdm": self.findings.ofdm.map(|ofdm| json!({
                "symbol": hundredths(ofdm.symbol),
                "prefix": hundredths(ofdm.prefix),
                "spacing_hz": self.rate().map(|rate| rounded(rate / ofdm.symbol, 5)),
                "width_hz": self.rate().zip(self.ofdm_width()).map(|(rate, width)| rounded(rate * width, 3)),
                "standard": self.standard(ofdm),
            })),
            "adjacent_db": self.findings.adjacent_db,
            "undecodable": self.findings.undecodable.iter().cloned().collect::<Value>(),
            "air": self.findings.air.json(),
            "command": self.command(),
            "problem": self.findings.problem,
            "warnings": found.warnings,
        })
    }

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

    fn signal_json(&self, signal: &Occupant) -> Value {
        let (offset, frequency) = self.place(signal);
        json!({
            "offset": signal.centre,
            "offset_hz": offset,
            "frequency_hz": frequency,
            "width": signal.width,
            "width_hz": self.rate().map(|rate| rounded(signal.width * rate, 3)),
            "level_dbfs": db(signal.power),
            "waveform": signal.waveform,
        })
    }

    fn signal_text(&self, signal: &Occupant) -> String {
        let place = match self.place(signal) {
            (Some(offset), Some(hertz)) => {
                format!("{}, offset {}", si(hertz, "Hz"), si(offset, "Hz"))
            }
            (Some(offset), None) => format!("offset {}", si(offset, "Hz")),
            _ => format!("offset {}", frequency(signal.centre, None)),
        };
        let (name, width) = (
            signal.waveform.as_deref().unwrap_or("unknown"),
            frequency(signal.width, self.rate()),
        );
        format!(
            "{name} at {place}, {width} wide, {:.0} dBFS",
            db(signal.power)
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

    fn ofdm_text(&self, ofdm: Ofdm) -> String {
        let mut text = format!(
            "symbols of {:.1} samples, each with a prefix of {:.1}",
            ofdm.symbol, ofdm.prefix
        );
        text.extend(
            self.rate()
                .map(|rate| format!("; tones {} apart", si(rounded(rate / ofdm.symbol, 4), "Hz"))),
        );
        text.extend(
            self.standard(ofdm)
                .map(|name| format!(", which would fit {name}")),
        );
        text
    }

    fn text(&self) -> String {
        let (found, statistics) = (self.description, &self.findings.statistics);
        let unknown = || "unknown".to_owned();
        let mut rows = vec![
            (
                "type",
                format!(
                    "{}, {} (from {})",
                    found.container, found.format, self.evidence
                ),
            ),
            (
                "rate",
                self.rate().map_or_else(unknown, |rate| si(rate, "S/s")),
            ),
            (
                "frequency",
                found
                    .tuning
                    .frequency
                    .map_or_else(unknown, |hz| si(hz, "Hz")),
            ),
            ("length", self.length()),
            ("level", level(statistics)),
            ("DC", dc(statistics)),
            (
                "I/Q balance",
                statistics
                    .imbalance()
                    .map_or_else(unknown, |(gain, phase)| {
                        format!("{gain:+.2} dB, {phase:+.1} degrees")
                    }),
            ),
            ("band", self.band()),
            ("rails", rails(&self.findings)),
            ("waveform", self.waveform()),
        ];
        let Findings {
            signals,
            ofdm,
            identity,
            ..
        } = &self.findings;
        if identity.is_none() || signals.len() > 1 {
            rows.extend(
                signals
                    .iter()
                    .map(|signal| ("signal", self.signal_text(signal))),
            );
        }
        rows.extend(
            ofdm.filter(|_| identity.is_none())
                .map(|ofdm| ("OFDM", self.ofdm_text(ofdm))),
        );
        let adjacent = |db| {
            (
                "next channel",
                format!("{db:.1} dB against the signal, with the noise and all else there"),
            )
        };
        rows.extend(self.findings.adjacent_db.map(adjacent));
        rows.extend(self.findings.air.remarks());
        let undecodable = self.findings.undecodable.iter();
        rows.extend(
            undecodable.map(|(kind, count)| ("not decodable", format!("{count} frame(s): {kind}"))),
        );
        rows.extend(
            found
                .warnings
                .iter()
                .map(|warning| ("warning", warning.clone())),
        );
        rows.extend(
            self.findings
                .problem
                .clone()
                .map(|problem| ("problem", problem)),
        );
        rows.extend(self.command().map(|command| ("receive with", command)));
        let lines: Vec<_> = rows
            .iter()
            .map(|(name, value)| format!("{name:<14}{value}"))
            .collect();
        lines.join("\n")
    }

    fn length(&self) -> String {
        let Statistics {
            samples, invalid, ..
        } = self.findings.statistics;
        let mut parts = vec![format!("{samples} samples")];
        parts.extend(
            self.rate()
                .map(|rate| format!("{:.6} s", samples as f64 / rate)),
        );
        parts.extend((self.gaps > 0).then(|| format!("{} gap(s)", self.gaps)));
        parts.extend((invalid > 0).then(|| format!("{invalid} NaN, infinite or absurd")));
        parts.join(", ")
    }

    fn band(&self) -> String {
        let (statistics, rate) = (&self.findings.statistics, self.rate());
        match (statistics.band, statistics.lone_tone) {
            (Some((low, high)), _) => format!(
                "{}, {:.0}% occupied",
                span((low, high), rate),
                100.0 * (high - low).min(1.0)
            ),
            (None, Some(tone)) => format!("a tone at {}", frequency(tone, rate)),
            (None, None) => "none stands out".into(),
        }
    }

    fn waveform(&self) -> String {
        let Some(found) = &self.findings.identity else {
            return "none that unclip knows".into();
        };
        let mut words = found.setup.in_words();
        if let Some(width) = self.bandwidth() {
            words += &format!(", {} wide", si(width, "Hz"));
        }
        words.extend(found.broadcast.map(|broadcast| format!(", {broadcast}")));
        if found.frames == 0 {
            return words;
        }
        format!(
            "{words}; in the loudest stretch {} of {} frames are good without compensation, at {:.0} dB SNR",
            found.good_frames, found.frames, found.snr_db
        )
    }
}

fn level(statistics: &Statistics) -> String {
    let peak = db(f64::from(statistics.peak).powi(2));
    format!(
        "rms {:.1} dBFS without DC; I or Q peaks at {peak:.1} dBFS",
        db(statistics.power())
    )
}

fn dc(statistics: &Statistics) -> String {
    let (dc, relative) = (
        statistics.dc,
        db(statistics.dc.norm_sqr() / statistics.power()),
    );
    let share = if relative.is_finite() {
        format!(", {relative:+.1} dB against the rest")
    } else {
        String::new()
    };
    format!("I {:+.2e}, Q {:+.2e}{share}", dc.re, dc.im)
}

fn rails_kind(findings: &Findings) -> Option<RailKind> {
    let Statistics { rails, moved, .. } = findings.statistics;
    let seen = moved.map_or(RailKind::Exact, |_| RailKind::Moved);
    findings
        .overflows
        .hidden_kind()
        .or((rails != Rails::NONE).then_some(seen))
}

fn rails(findings: &Findings) -> String {
    let statistics = &findings.statistics;
    let share = format!(
        "{:.2}% of values saturated",
        100.0 * statistics.saturated_share
    );
    let turn = statistics.moved.map(|moved| moved.axes.frequency);
    let text = match rails_kind(findings) {
        None => return "none reached; nothing is saturated".into(),
        Some(RailKind::Exact) => format!("{}; {share}", exact_rails(statistics)),
        Some(RailKind::Moved) if turn.is_some_and(|turn| turn.abs() > 1e-5) => {
            format!("turning behind a digital mixer; about {share}")
        }
        Some(RailKind::Moved) => format!("moved by a DC filter or a correction; about {share}"),
        Some(RailKind::Filtered) => "saturated before a filter or a resampler".into(),
        Some(RailKind::Wrapped) => "values overflow and wrap round, as in a careless cast".into(),
    };
    match findings.overflows.cause() {
        Some(SaturatedBy::Frame) => text + ", by the frames themselves",
        Some(SaturatedBy::Neighbour) => text + ", by another signal beside the frames",
        None => text,
    }
}

fn exact_rails(statistics: &Statistics) -> String {
    let Rails { low, high } = statistics.rails;
    let [a, b, c, d] = [low.re, high.re, low.im, high.im].map(|rail| {
        if rail.is_finite() {
            rail.to_string()
        } else {
            "none".into()
        }
    });
    format!("I {a} and {b}, Q {c} and {d}")
}
