//! What a radio's thread tells the rest of the program.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use super::advice::Advice;
use super::tuner::Tuner;
use crate::lock::lock;
use crate::settings::si;

/// A live view of one direction of a radio. It displays as a status line. Clones share one state.
#[derive(Clone, Debug, Default)]
pub struct Status(Arc<Mutex<State>>);

/// The streaming faults of one direction of a radio.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Faults {
    /// Times that received samples were lost, because they were not fetched in time or were corrupt.
    pub overflows: u64,
    /// How many samples those were, where the driver's timestamps count them. A HackRF has none.
    pub lost_samples: u64,
    /// Times that the transmitter ran out of samples inside a burst.
    pub underflows: u64,
    /// Times that the stream was restarted because the radio had fallen silent.
    pub restarts: u64,
    /// Samples to transmit that lay beyond full scale, or were not numbers.
    pub clamped: u64,
}

#[derive(Debug, Default)]
pub(super) struct State {
    pub faults: Faults,
    /// The signal's centre, in Hz.
    pub frequency: f64,
    pub overall_gain: f64,
    stages: String,
    pub advice: Option<Advice>,
    pub heard_frames: bool,
    /// When the transmitter had sent its last sample.
    pub finished: Option<Instant>,
}

impl Status {
    pub(super) fn of(tuner: &Tuner) -> Self {
        let status = Self::default();
        status.show(tuner);
        status
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.0)
    }

    pub(super) fn show(&self, tuner: &Tuner) {
        let mut state = self.state();
        state.frequency = tuner.frequency;
        state.overall_gain = tuner.stages.overall();
        state.stages = tuner.stages.settings();
    }

    /// The faults so far.
    pub fn faults(&self) -> Faults {
        self.state().faults
    }

    /// Takes the clamped samples out of the status line, for a summary that has a count of its own.
    pub(crate) fn take_clamped(&self) -> u64 {
        std::mem::take(&mut self.state().faults.clamped)
    }

    /// Says that the receiver has found a frame. Without this, the gain advice takes frames that
    /// follow one another with no gap for noise.
    pub fn frame_heard(&self) {
        self.state().heard_frames = true;
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let state = self.state();
        // What calls for action comes first, since a narrow terminal cuts the line short.
        if let Some(advice) = state.advice {
            write!(formatter, "{advice}; ")?;
        }
        let faults = state.faults;
        for (count, name) in [
            (faults.overflows, "overflow"),
            (faults.lost_samples, "lost sample"),
            (faults.underflows, "underflow"),
            (faults.restarts, "restart"),
            (faults.clamped, "clamped sample"),
        ] {
            match count {
                0 => {}
                1 => write!(formatter, "1 {name}; ")?,
                _ => write!(formatter, "{count} {name}s; ")?,
            }
        }
        let (gain, stages) = (state.overall_gain, &state.stages);
        let frequency = si(state.frequency, "Hz");
        write!(formatter, "gain {gain:.0} dB ({stages}) at {frequency}")
    }
}
