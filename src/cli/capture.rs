//! What `inspect` and `repair` share: a capture's flags, and the loop that reads it.

use std::path::PathBuf;

use super::Ui;
use crate::Result;
use crate::capture::{Format, Piece, ReadOptions, Reader};
use crate::dsp::C32;
use crate::graph::config::Signal;

#[derive(clap::Args)]
pub(super) struct Capture {
    /// Raw IQ, WAV or SigMF, or - for standard input
    #[arg(value_name = "CAPTURE")]
    pub path: PathBuf,
    /// cf32, cf64, cs32, cs16, cs8, cu16 or cu8 [default: from the capture]
    #[arg(long, value_name = "FORMAT")]
    pub format: Option<Format>,
    #[command(flatten)]
    pub signal: Signal,
}

impl Capture {
    pub fn options(&self) -> ReadOptions {
        ReadOptions {
            format: self.format,
            rate: self.signal.rate,
        }
    }

    pub fn can_reopen(&self, reader: &Reader) -> bool {
        reader.description().samples.is_some() && self.path.as_os_str() != "-"
    }
}

/// Gives `take` each piece with its samples. The last is [`Piece::End`], after Ctrl-C or a
/// failed read too.
pub(super) fn stream(
    reader: &mut Reader,
    ui: &Ui,
    mut take: impl FnMut(&Reader, Piece, &[C32]) -> Result<()>,
) -> Result<()> {
    let bar = ui.bar(reader.description().samples);
    let mut buffer = vec![C32::ZERO; 1 << 14];
    loop {
        let read = if ui.control().is_stopped() {
            Ok(Piece::End)
        } else {
            reader.read(&mut buffer)
        };
        match read {
            Ok(piece @ Piece::Samples(count)) => {
                take(reader, piece, &buffer[..count])?;
                bar.inc(count as u64);
            }
            Ok(piece @ Piece::Gap(_)) => take(reader, piece, &[])?,
            ended => return take(reader, Piece::End, &[]).and(ended.map(drop)),
        }
    }
}
