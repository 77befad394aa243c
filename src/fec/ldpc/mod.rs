//! The twelve LDPC codes of IEEE 802.11 (19.3.11.7): lengths 648, 1296 and 1944, at rates 1/2, 2/3,
//! 3/4 and 5/6.
//!
//! They are quasi-cyclic. A codeword is 24 blocks of Z bits, and each row of the base matrix is a
//! *layer* of Z parity checks that share no bit. The encoder and the decoder treat a layer's checks
//! side by side, in loops of a fixed length that the compiler vectorizes.

mod code;
mod decoder;
mod matrices;
#[cfg(test)]
mod reference;
#[cfg(test)]
mod tests;

pub(crate) use code::LdpcCode;
pub(crate) use decoder::LdpcDecoder;
