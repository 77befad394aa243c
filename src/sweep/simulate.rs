//! From a link's settings to what simulates it.

use super::link::{Level, Levels, Link, Simulator};
use super::receiver::WholeReceiver;
use super::source::Source;
use super::symbol::SymbolLevel;
use crate::Result;

/// Refuses a link that cannot run.
pub(super) fn check(link: &Link) -> Result<()> {
    simulator(link, &link.levels(1.0, 1.0.into())?).map(drop)
}

/// Measures what the transmitter does to the signal's power and gain.
pub(super) fn calibrate(link: &Link) -> Result<Levels> {
    let (power, gain) = Source::new(link)?.calibrate();
    link.levels(power, gain)
}

pub(super) fn simulator(link: &Link, levels: &Levels) -> Result<Box<dyn Simulator>> {
    Ok(match link.level {
        Level::Symbol => Box::new(SymbolLevel::new(link, levels)?),
        Level::Receiver => Box::new(WholeReceiver::new(link, levels)?),
    })
}
