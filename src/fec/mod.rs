//! The convolutional code of IEEE 802.11, and its decoder.
//!
//! Bits are packed into bytes least significant first. A soft bit is an `i8`: positive for 1,
//! negative for 0, and zero when nothing is known.

mod bcjr;
mod code;
#[allow(dead_code)]
mod ldpc;
mod viterbi;

pub(crate) use bcjr::Bcjr;
pub use code::Code;
pub(crate) use code::{Encoder, TAIL_BITS, bit};
#[allow(unused_imports)]
pub(crate) use ldpc::{LdpcCode, LdpcDecoder};
pub(crate) use viterbi::{SOFT_LIMIT, Viterbi};
