//! The report in words.

use super::{Report, db, rails_kind};
use crate::dsp::Rails;
use crate::inspect::{Findings, Occupant, Ofdm, Statistics, frequency, span};
use crate::receive::{RailKind, SaturatedBy};
use crate::settings::{rounded, si};

impl Report<'_> {
    pub fn text(&self) -> String {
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
