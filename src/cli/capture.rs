//! What `inspect` and `repair` share: a capture's flags, and the loop that reads it.

use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, Sender, bounded};

use super::Ui;
use crate::capture::{Format, Piece, ReadOptions, Reader};
use crate::dsp::C32;
use crate::link::Signal;
use crate::{Error, Result};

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

/// A piece as it was read: its samples, and the centre frequency after it.
type Read = (Result<Piece>, Vec<C32>, Option<f64>);

/// Gives `take` each piece with its samples and the centre frequency. The last is [`Piece::End`],
/// after Ctrl-C or a failed read too. Returns the reader, unless Ctrl-C came first.
pub(super) fn stream(
    reader: Reader,
    ui: &Ui,
    mut take: impl FnMut(Piece, &[C32], Option<f64>) -> Result<()>,
) -> Result<Option<Reader>> {
    let bar = ui.bar(reader.description().samples);
    // Nothing can interrupt a read from a silent pipe, so a thread waits there.
    let (send, pieces) = bounded(2);
    let reading = thread::spawn(move || read_ahead(reader, &send));
    while !ui.control().is_stopped() {
        match pieces.recv_timeout(Duration::from_millis(50)) {
            Ok((Ok(Piece::End), ..)) | Err(RecvTimeoutError::Disconnected) => {
                take(Piece::End, &[], None)?;
                let failed = |_| Error::Run("the reading thread failed".into());
                return reading.join().map(Some).map_err(failed);
            }
            Ok((Ok(piece), samples, frequency)) => {
                take(piece, &samples, frequency)?;
                bar.inc(samples.len() as u64);
            }
            Ok((Err(error), ..)) => return take(Piece::End, &[], None).and(Err(error)),
            Err(RecvTimeoutError::Timeout) => {}
        }
    }
    take(Piece::End, &[], None).map(|()| None)
}

fn read_ahead(mut reader: Reader, pieces: &Sender<Read>) -> Reader {
    let mut buffer = vec![C32::ZERO; 1 << 14];
    loop {
        let piece = reader.read(&mut buffer);
        let (count, goes_on) = match piece {
            Ok(Piece::Samples(count)) => (count, true),
            Ok(Piece::Gap(_)) => (0, true),
            Ok(Piece::End) | Err(_) => (0, false),
        };
        let read = (piece, buffer[..count].to_vec(), reader.frequency());
        if pieces.send(read).is_err() || !goes_on {
            return reader;
        }
    }
}
