//! Holds every burst to the limit.

use super::gauge::Gauge;
use super::{Drive, SOFTEST};
use crate::dsp::C32;
use crate::transmit::Leakage;
use crate::waveform::{Layout, MAX_FRAME_SAMPLES};

/// A burst is turned down to leak so many dB less than the limit, so that one step usually does.
const UNDERSHOOT_DB: f64 = 0.2;

pub(crate) struct Governor {
    drive: Drive,
    gauge: Gauge,
    turned_down: Vec<C32>,
    /// The leakage of the last burst, and of all so far.
    pub last: Leakage,
    pub total: Leakage,
}

impl Governor {
    pub fn new(drive: &Drive, layout: &Layout) -> Self {
        Self {
            drive: drive.clone(),
            gauge: Gauge::new(&drive.amplifier, layout),
            turned_down: Vec::with_capacity(MAX_FRAME_SAMPLES + layout.prefix()),
            last: Leakage::default(),
            total: Leakage::default(),
        }
    }

    /// The burst, turned down if it would leak too much.
    pub fn hold<'a>(&'a mut self, burst: &'a [C32]) -> &'a [C32] {
        let drive = &self.drive;
        let (mut clip_ratio, mut slope) = (drive.clip_ratio, drive.slope);
        self.gauge.load(burst, clip_ratio);
        loop {
            self.last = self.gauge.leakage(clip_ratio);
            let excess = self.last.db().map_or(0.0, |db| db - drive.max_leakage);
            if excess <= 0.0 || clip_ratio >= SOFTEST {
                break;
            }
            clip_ratio =
                SOFTEST.min(clip_ratio * 10f64.powf((excess + UNDERSHOOT_DB) / slope / 20.0));
            slope /= 2.0;
        }
        self.total += self.last;
        if clip_ratio == drive.clip_ratio {
            return burst;
        }
        let gain = (drive.clip_ratio / clip_ratio) as f32;
        self.turned_down.clear();
        self.turned_down
            .extend(burst.iter().map(|sample| sample * gain));
        &self.turned_down
    }
}
