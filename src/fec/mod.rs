//! The convolutional and LDPC codes of IEEE 802.11, and their decoders.
//!
//! Bits are packed into bytes least significant first. A soft bit is an `i8`: positive for 1,
//! negative for 0, and zero when nothing is known.

mod bcjr;
mod code;
mod codec;
mod convolutional;
mod inverse;
mod ldpc;
mod rate_matching;
mod uncoded;
mod viterbi;

use bcjr::Bcjr;
pub use code::Code;
use codec::SoftScale;
pub(crate) use codec::{Block, Codec, Decoders, bit, spreading_step};
pub(crate) use convolutional::{Encoder, TAIL_BITS};
use ldpc::{LdpcCode, LdpcDecoder};
pub(crate) use viterbi::{SOFT_LIMIT, Viterbi};
