//! gzip and zstd around any stream.

use std::io::{ErrorKind, Read};

use flate2::bufread::GzDecoder;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::input::{Decoder, Input};
use crate::{Error, Result};

/// The output may reach this size, and [`MAX_RATIO`] more for each byte of input. Deflate cannot
/// pass a ratio of 1032, so only zstd can meet the limit, on a long run of one value.
const FREE_BYTES: u64 = 256 << 20;
const MAX_RATIO: u64 = 2000;
/// The most that the `zstd` command takes without being asked.
const MAX_WINDOW_BYTES: u64 = 128 << 20;

const CUT_SHORT: &str = "the compressed data is cut short; reading what there is";

#[derive(Clone, Copy)]
enum Codec {
    Gzip,
    Zstd,
}

impl Codec {
    fn of(head: &[u8]) -> Option<Self> {
        match head {
            // The top three flags are reserved (RFC 1952, 2.3.1).
            [0x1f, 0x8b, 8, 0..0x20, ..] => Some(Self::Gzip),
            // The second is a skippable frame, with which `pzstd` starts (RFC 8878, 3.1.2).
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..0x60, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }
}

pub(super) fn has_magic(head: &[u8]) -> bool {
    Codec::of(head).is_some()
}

/// The input, decompressed if it is compressed. Only one layer is taken off.
pub(super) fn unpacked(mut input: Input) -> Result<Input> {
    if !has_magic(input.buffered(4)?) {
        return Ok(input);
    }
    input.through(|input| {
        Ok(Unpacker {
            state: Some(State::Between(input)),
            produced: 0,
        })
    })
}

/// Both formats are a series of members that each stand alone, as `cat a.gz b.gz` makes.
enum State {
    Between(Input),
    Gzip(Box<GzDecoder<Input>>),
    Zstd(Input, Box<FrameDecoder>),
    Ended(Input),
}

struct Unpacker {
    /// Absent only after an error.
    state: Option<State>,
    produced: u64,
}

impl State {
    fn input(&self) -> &Input {
        match self {
            Self::Between(input) | Self::Zstd(input, _) | Self::Ended(input) => input,
            Self::Gzip(decoder) => decoder.get_ref(),
        }
    }

    /// Gives some bytes, or else moves on to the next state.
    fn step(self, buffer: &mut [u8]) -> Result<(Self, usize)> {
        Ok(match self {
            Self::Between(input) => (Self::next_member(input)?, 0),
            Self::Gzip(mut decoder) => match decoder.read(buffer) {
                Ok(0) => (Self::Between(decoder.into_inner()), 0),
                Ok(count) => (Self::Gzip(decoder), count),
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                    decoder.get_ref().warn(CUT_SHORT);
                    (Self::Ended(decoder.into_inner()), 0)
                }
                Err(error) => {
                    let own = error.downcast::<Error>();
                    return Err(own.unwrap_or_else(|error| damaged(decoder.get_ref(), error)));
                }
            },
            Self::Zstd(mut input, mut decoder) => {
                match read_zstd(&mut input, &mut decoder, buffer)? {
                    0 => (Self::Between(input), 0),
                    count => (Self::Zstd(input, decoder), count),
                }
            }
            ended @ Self::Ended(_) => (ended, 0),
        })
    }

    fn next_member(mut input: Input) -> Result<Self> {
        let head = input.peek(4, 4)?;
        // Tapes and some archivers pad with zeros.
        let only_padding = head.iter().all(|&byte| byte == 0);
        match Codec::of(head) {
            Some(Codec::Gzip) => Ok(Self::Gzip(Box::new(GzDecoder::new(input)))),
            Some(Codec::Zstd) => Self::next_zstd_frame(input),
            None => {
                if !only_padding {
                    input.warn("ignoring what follows the compressed data");
                }
                Ok(Self::Ended(input))
            }
        }
    }

    fn next_zstd_frame(mut input: Input) -> Result<Self> {
        let mut decoder = Box::new(FrameDecoder::new());
        decoder.set_max_window_size(MAX_WINDOW_BYTES);
        match decoder.init(&mut input) {
            Ok(()) => Ok(Self::Zstd(input, decoder)),
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => {
                input.skip(length.into())?;
                Ok(Self::Between(input))
            }
            Err(FrameDecoderError::WindowSizeTooBig { .. }) => Err(input.refuse(format!(
                "its zstd window is over the limit of {} MiB; pipe it through `zstd -dc --long=31`",
                MAX_WINDOW_BYTES >> 20
            ))),
            Err(error) => Err(damaged(&input, error)),
        }
    }
}

fn read_zstd(input: &mut Input, decoder: &mut FrameDecoder, buffer: &mut [u8]) -> Result<usize> {
    /// An empty last block and a checksum, which make the decoder give up its window.
    const ENDING: [u8; 7] = [1, 0, 0, 0, 0, 0, 0];
    let one_block = || BlockDecodingStrategy::UptoBlocks(1);
    while decoder.can_collect() == 0 && !decoder.is_finished() {
        if let Err(error) = decoder.decode_blocks(&mut *input, one_block()) {
            if !input.peek(1, 1)?.is_empty() {
                return Err(damaged(input, error));
            }
            input.warn(CUT_SHORT);
            let ended = decoder.decode_blocks(&ENDING[..], one_block());
            ended.map_err(|_| damaged(input, error))?;
        }
    }
    let count = decoder.read(buffer).map_err(|e| damaged(input, e))?;
    let stored = || decoder.get_checksum_from_data().filter(|&sum| sum != 0);
    if count == 0 && stored().is_some() && stored() != decoder.get_calculated_checksum() {
        return Err(damaged(input, "its checksum does not match"));
    }
    Ok(count)
}

fn damaged(input: &Input, cause: impl std::fmt::Display) -> Error {
    input.refuse(format!("the compressed data is damaged: {cause}"))
}

impl Decoder for Unpacker {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        while let Some(state) = self.state.take() {
            let input = state.input();
            if self.produced > FREE_BYTES + MAX_RATIO * input.position() {
                return Err(input.refuse(format!(
                    "it unpacks to over the limit of {} MiB plus {MAX_RATIO} times its size; \
                     if that is meant, pipe it through `zstd -dc`",
                    FREE_BYTES >> 20
                )));
            }
            let (next, count) = state.step(buffer)?;
            self.produced += count as u64;
            if matches!(self.state.insert(next), State::Ended(_)) || count > 0 {
                return Ok(count);
            }
        }
        Ok(0)
    }

    fn rewind(&mut self) -> Result<()> {
        let mut input = match self.state.take() {
            Some(State::Between(input) | State::Zstd(input, _) | State::Ended(input)) => input,
            Some(State::Gzip(decoder)) => decoder.into_inner(),
            None => return Ok(()),
        };
        input.go_to(0)?;
        (self.state, self.produced) = (Some(State::Between(input)), 0);
        Ok(())
    }
}
