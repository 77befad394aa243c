//! The report as JSON.

use serde_json::{Value, json};

use super::{Report, db, rails_kind};
use crate::dsp::Rails;
use crate::inspect::{Occupant, within_rate};
use crate::settings::rounded;

impl Report<'_> {
    pub fn json(&self) -> Value {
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
}

fn hundredths(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}
