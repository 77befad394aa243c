//! The `freq` and `gain` messages that both radio blocks take.

use futuresdr::runtime::Pmt;

use super::tuner::Tuner;
use super::{Gain, Status};
use crate::{Error, Result, settings};

/// A change for the radio's thread to make.
pub(super) enum Command {
    Frequency(f64),
    Gain(Gain),
}

impl Command {
    pub fn apply(&self, tuner: &mut Tuner, status: &Status) -> Result<()> {
        match self {
            Self::Frequency(frequency) => tuner.set_frequency(*frequency).map(drop),
            Self::Gain(gain) => tuner.set_gain(gain),
        }?;
        status.show(tuner);
        Ok(())
    }
}

/// Answers messages at once, from the radio's limits, so that a block never waits for the driver.
pub(super) struct Desk {
    /// As it was set up. The thread's own copy is the one that changes.
    pub tuner: Tuner,
    pub status: Status,
}

impl Desk {
    pub fn frequency(&self, message: &Pmt, send: impl FnOnce(Command)) -> Pmt {
        if *message == Pmt::Null {
            return Pmt::F64(self.status.state().frequency);
        }
        let check = |frequency| self.tuner.check_frequency(frequency).map(|()| frequency);
        let frequency = text(message).and_then(|text| settings::number(&text));
        reply(frequency.and_then(check).map(Command::Frequency).map(send))
    }

    pub fn gain(&self, message: &Pmt, send: impl FnOnce(Command)) -> Pmt {
        if *message == Pmt::Null {
            return Pmt::F64(self.status.state().overall_gain);
        }
        let check = |gain| self.tuner.check_gain(&gain).map(|()| gain);
        let gain = text(message).and_then(|text| text.parse());
        reply(gain.and_then(check).map(Command::Gain).map(send))
    }
}

/// A message as the matching flag would be written.
fn text(message: &Pmt) -> Result<String> {
    Ok(match message {
        Pmt::String(text) => text.clone(),
        Pmt::F64(value) => value.to_string(),
        Pmt::F32(value) => f64::from(*value).to_string(),
        Pmt::U32(value) => value.to_string(),
        Pmt::U64(value) => value.to_string(),
        Pmt::Usize(value) => value.to_string(),
        Pmt::Isize(value) => value.to_string(),
        _ => return Err(Error::setting("a radio's message is a number or text")),
    })
}

fn reply(outcome: Result<()>) -> Pmt {
    outcome.map(|()| Pmt::Ok).unwrap_or_else(|error| {
        tracing::warn!("{error}");
        Pmt::InvalidValue
    })
}
