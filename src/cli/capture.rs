//! What `inspect` and `repair` share: a capture's flags, and the loop that reads it.

use std::path::PathBuf;
use std::task::Poll;
use std::thread;
use std::time::Duration;

use super::Ui;
use crate::blocks::Supply;
use crate::capture::{Format, Piece, ReadOptions, Reader};
use crate::dsp::C32;
use crate::link::Signal;
use crate::{Error, Result};

const BATCH: usize = 1 << 14;
/// The longest that a silent pipe keeps Ctrl-C waiting.
const CTRL_C_DELAY: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub(super) struct Capture {
    /// Raw IQ, WAV, SigMF, .npy, CSV and others, or - for standard input
    #[arg(value_name = "CAPTURE")]
    pub path: PathBuf,
    /// cf32, cf64, cs16, cs8, cu8 and others [default: what the capture says or shows]
    #[arg(long, value_name = "TYPE")]
    pub format: Option<Format>,
    #[command(flatten)]
    pub signal: Signal,
}

impl Capture {
    pub fn options(&self) -> ReadOptions {
        self.signal.read_options(self.format)
    }
}

/// What one read gave.
#[derive(Default)]
struct Batch {
    samples: Vec<C32>,
    gap: Option<u64>,
    /// The centre frequency after it.
    frequency: Option<f64>,
    /// The last batch hands the reader back.
    spent: Option<Reader>,
}

/// Gives `take` each piece with its samples and the centre frequency. The last is [`Piece::End`],
/// after Ctrl-C or a failed read too. Returns the reader, unless Ctrl-C came first.
pub(super) fn stream(
    reader: Reader,
    ui: &Ui,
    mut take: impl FnMut(Piece, &[C32], Option<f64>) -> Result<()>,
) -> Result<Option<Reader>> {
    let bar = ui.bar(reader.description().samples);
    let mut reader = Some(reader);
    let mut supply = Supply::new(move |batch| read(&mut reader, batch));
    let (caller, mut batch) = (thread::current(), Batch::default());
    let detached = supply.detach(move || caller.unpark());
    detached.map_err(|error| Error::Run(format!("the reading thread cannot start: {error}")))?;
    while !ui.control().is_stopped() {
        match supply.next(&mut batch) {
            Poll::Pending => thread::park_timeout(CTRL_C_DELAY),
            Poll::Ready(Ok(true)) if batch.spent.is_none() => {
                let count = batch.samples.len();
                let piece = batch.gap.map_or(Piece::Samples(count), Piece::Gap);
                take(piece, &batch.samples, batch.frequency)?;
                bar.inc(count as u64);
            }
            Poll::Ready(Ok(_)) => break,
            Poll::Ready(Err(error)) => return take(Piece::End, &[], None).and(Err(error)),
        }
    }
    take(Piece::End, &[], None).map(|()| batch.spent)
}

fn read(slot: &mut Option<Reader>, batch: &mut Batch) -> Result<bool> {
    let Some(reader) = slot else {
        return Ok(false);
    };
    batch.samples.resize(BATCH, C32::ZERO);
    let piece = reader.read(&mut batch.samples)?;
    (batch.gap, batch.frequency) = (None, reader.frequency());
    match piece {
        Piece::Samples(count) => batch.samples.truncate(count),
        Piece::Gap(lost) => (batch.samples, batch.gap) = (Vec::new(), Some(lost)),
        Piece::End => batch.spent = slot.take(),
    }
    Ok(true)
}
