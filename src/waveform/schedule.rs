//! How a continuous signal is cut into blocks, and what those carry.

use std::ops::Range;

use super::{Header, Unsupported, Waveform};
use crate::dsp::{C32, Grid};

/// The most blocks that are between sync and the outputs at once: enough for eight workers.
pub(crate) const BLOCKS_IN_FLIGHT: usize = 10;

/// What the symbols so far have said of the signal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Signalling {
    /// It takes the symbols up to this one to tell.
    Incomplete(u64),
    Known,
    /// It makes no sense, or has changed.
    Lost,
    Unsupported(Unsupported),
}

/// Symbols are numbered from the start of a cycle, afresh after each lock.
pub(crate) trait Schedule: Send + Sync {
    /// Starts on a `waveform` that was found from the symbol `first` on.
    fn begin(&mut self, waveform: &Waveform, first: u64);

    /// Reads the `tones` of a `symbol`, and those of the one `before`. It may be shown one twice.
    fn read(&mut self, _symbol: u64, _before: &[C32], _tones: &[C32]) {}

    /// How many rows of `tones`, from the symbol `first` on, are loud enough to be the signal's. The
    /// samples were multiplied by `scale`, and the stream may `end` with them.
    fn audible(&mut self, _first: u64, tones: &Grid, _scale: f32, _end: bool) -> usize {
        tones.rows()
    }

    fn signalling(&self) -> Signalling {
        Signalling::Known
    }

    /// The first symbol from `symbol` on that a block can start with.
    fn first_from(&self, symbol: u64) -> u64;

    /// Where the block ends whose first new symbol is `own`.
    fn end(&self, own: u64) -> u64;

    /// Where a block that has these new symbols must start. It may be before any was received.
    fn start(&self, own: Range<u64>) -> i64;

    /// The fewest symbols that make a block.
    fn least(&self) -> u64;

    /// The header of a block of `symbols`.
    fn header(&self, symbols: Range<u64>) -> Header;

    /// Searches `samples` that hold no such signal for a related one. Returns its kind, and how many
    /// of its frames start before the sample `end`.
    fn recognise(&mut self, _samples: &[C32], _end: usize) -> Option<(Unsupported, u64)> {
        None
    }
}
