//! The convolutional and LDPC codes of IEEE 802.11, DVB-T's Reed-Solomon code, and their decoders.
//!
//! Bits are packed into bytes least significant first. A soft bit is an `i8`: positive for 1,
//! negative for 0, and zero when nothing is known.

mod bcjr;
mod block;
mod code;
mod codec;
mod convolutional;
mod inverse;
mod ldpc;
mod ldpc_codec;
mod rate_matching;
mod reed_solomon;
mod trellis;
mod uncoded;
mod viterbi;

use bcjr::Bcjr;
pub(crate) use block::{Block, bit, bit_distance, spreading_step};
pub use code::Code;
use codec::SoftScale;
pub(crate) use codec::{Codec, Decoders};
use ldpc::{LdpcCode, LdpcDecoder};
pub(crate) use reed_solomon::ReedSolomon;
pub(crate) use trellis::{Encoder, TAIL_BITS};
pub(crate) use viterbi::{SOFT_LIMIT, Viterbi};
