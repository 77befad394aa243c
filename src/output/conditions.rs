//! What the frames of a run showed of interference and of the channel.

use crate::receive::{Frame, NarrowBurst};

/// Echoes are worth a remark from this rms spread, as a share of the prefix.
const LONG_ECHOES: f64 = 0.1;

/// Times and frequencies are in samples of the waveform.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Conditions {
    pub frames: u64,
    /// Frames with a burst, and the strongest of those bursts.
    pub burst_frames: u64,
    pub burst: Option<NarrowBurst>,
    pub impulse_frames: u64,
    pub impulses: u64,
    /// Frames whose channel had to be followed.
    pub moving_frames: u64,
    /// Sums over the frames.
    level_db: f64,
    doppler: f64,
    delay_spread: f64,
    prefix: f64,
}

impl Conditions {
    pub fn add(&mut self, frame: &Frame) {
        let findings = frame.seen.findings;
        self.frames += 1;
        self.level_db += f64::from(frame.level_db());
        self.delay_spread += f64::from(frame.seen.channel.delay_spread());
        self.prefix += frame.layout().prefix() as f64;
        self.impulse_frames += u64::from(findings.impulses > 0);
        self.impulses += u64::from(findings.impulses);
        if let Some(burst) = findings.burst {
            self.burst_frames += 1;
            self.burst = self
                .burst
                .filter(|old| old.power > burst.power)
                .or(Some(burst));
        }
        if let Some(doppler) = findings.doppler {
            self.moving_frames += 1;
            self.doppler += f64::from(doppler);
        }
    }

    /// The frames' mean level, in dB relative to a sample of magnitude 1.
    pub fn level_db(&self) -> Option<f64> {
        (self.frames > 0).then(|| self.level_db / self.frames as f64)
    }

    /// The mean rms Doppler spread of the frames whose channel was followed.
    pub fn doppler(&self) -> Option<f64> {
        (self.moving_frames > 0).then(|| self.doppler / self.moving_frames as f64)
    }

    /// The mean rms delay spread.
    pub fn delay_spread(&self) -> Option<f64> {
        (self.frames > 0).then(|| self.delay_spread / self.frames as f64)
    }

    pub fn has_long_echoes(&self) -> bool {
        self.delay_spread > LONG_ECHOES * self.prefix
    }
}
