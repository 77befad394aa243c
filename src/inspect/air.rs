//! Naming interference and the channel: spurs, bursts, impulses, Doppler and echoes.

use serde_json::{Value, json};

use super::{Excerpt, Setup, frequency};
use crate::compensate::{CompensationOptions, Effort};
use crate::output::Conditions;
use crate::receive::Spur;
use crate::settings::rounded;

/// What a receiver met besides its frames. Frequencies count from the signal's centre.
#[derive(Clone, Debug, Default)]
pub(crate) struct Air {
    pub conditions: Conditions,
    /// Strongest first.
    pub spurs: Vec<Spur>,
    pub waveform_rate: Option<f64>,
}

fn db(power: f32) -> f64 {
    10.0 * f64::from(power).log10()
}

impl Air {
    /// Receives an `excerpt`, whose `rate` may be known.
    pub(super) fn measure(excerpt: &Excerpt, setup: &Setup, rate: Option<f64>) -> Self {
        let mut air = Self {
            waveform_rate: rate.map(|rate| rate / setup.front_end.ratio),
            ..Self::default()
        };
        let options = CompensationOptions::off();
        if let Some(receiver) = excerpt.receive(setup, (&options, Effort::Full), |frame| {
            air.conditions.add(frame)
        }) {
            air.spurs = receiver.spurs().to_vec();
        }
        air
    }

    /// A name and a description for each thing that is out of the ordinary.
    pub fn remarks(&self) -> Vec<(&'static str, String)> {
        let (conditions, rate) = (&self.conditions, self.waveform_rate);
        let share = |count: u64| format!("{count} of {} frames", conditions.frames);
        let mut remarks: Vec<_> = self
            .spurs
            .iter()
            .map(|spur| ("spur", self.spur(spur)))
            .collect();
        if let Some(burst) = conditions.burst {
            let (place, level) = (
                frequency(burst.frequency, rate),
                against_frames(db(burst.power)),
            );
            let frames = share(conditions.burst_frames);
            remarks.push((
                "bursts",
                format!("in {frames}; the strongest at {place}, {level}"),
            ));
        }
        if conditions.impulses > 0 {
            let (count, frames) = (conditions.impulses, share(conditions.impulse_frames));
            remarks.push(("impulses", format!("{count} removed from {frames}")));
        }
        if let Some(doppler) = conditions.doppler() {
            let spread = match rate {
                Some(_) => frequency(doppler, rate),
                None => format!("{doppler:.1e} of the rate"),
            };
            let frames = share(conditions.moving_frames);
            remarks.push(("Doppler", format!("{spread} rms, followed in {frames}")));
        }
        if let Some(spread) = conditions
            .delay_spread()
            .filter(|_| conditions.has_long_echoes())
        {
            let spread = match rate {
                Some(rate) => format!("{} µs", rounded(spread / rate * 1e6, 2)),
                None => format!("{spread:.1} samples"),
            };
            remarks.push(("delay spread", format!("{spread} rms")));
        }
        remarks
    }

    fn spur(&self, spur: &Spur) -> String {
        let level = match self.conditions.level_db() {
            Some(frames) => against_frames(db(spur.power) - frames),
            None => format!("{:.0} dBFS", db(spur.power)),
        };
        format!(
            "at {}, {level}",
            frequency(spur.frequency, self.waveform_rate)
        )
    }

    /// What is unknown is null.
    pub fn json(&self) -> Value {
        let (conditions, rate) = (&self.conditions, self.waveform_rate);
        let hertz = |cycles: f64| rate.map(|rate| cycles * rate);
        let spur = |spur: &Spur| {
            json!({
                "offset": spur.frequency,
                "offset_hz": hertz(spur.frequency),
                "level_dbfs": db(spur.power),
                "level_db": conditions.level_db().map(|frames| db(spur.power) - frames),
            })
        };
        let spread = conditions.delay_spread().zip(rate);
        json!({
            "spurs": self.spurs.iter().map(spur).collect::<Vec<_>>(),
            "burst_frames": conditions.burst_frames,
            "burst_hz": conditions.burst.and_then(|burst| hertz(burst.frequency)),
            "burst_db": conditions.burst.map(|burst| db(burst.power)),
            "impulses": conditions.impulses,
            "doppler_hz": conditions.doppler().and_then(hertz),
            "delay_spread_us": spread.map(|(spread, rate)| spread / rate * 1e6),
        })
    }
}

fn against_frames(db: f64) -> String {
    let side = if db < -0.5 { "below" } else { "above" };
    format!("{:.0} dB {side} the frames", db.abs())
}
