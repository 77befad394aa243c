//! The shortened Reed-Solomon code (204, 188) of DVB (EN 300 744, 4.3.2).
//!
//! The `fec` crate corrects errors. It takes 3 us even for a word that has none, a quarter of the
//! time of a clean signal, so the parity comes from a table here and only the others go to it.

use std::sync::LazyLock;

use ::fec::reed_solomon::{Decoder, Encoder};

/// The field's polynomial, and the generator's roots: 2^0 and the next fifteen powers.
const FIELD: u16 = 0x11d;
const PARITY: usize = 16;

/// The parity of each message of one byte, which is what that byte feeds back into the register.
static FEEDBACK: LazyLock<[u128; 256]> = LazyLock::new(|| {
    let mut encoder = Encoder::new(FIELD, 0, 1, PARITY);
    std::array::from_fn(|byte| {
        let mut word = [0; 1 + PARITY];
        (encoder.encode(&[byte as u8], &mut word)).expect("the word has room for its parity");
        let [_, parity @ ..] = word;
        u128::from_be_bytes(parity)
    })
});

pub(crate) struct ReedSolomon(Decoder);

impl ReedSolomon {
    pub const DATA: usize = 188;
    pub const WORD: usize = Self::DATA + PARITY;
    /// The most bytes that it can correct.
    pub const REACH: usize = PARITY / 2;

    pub fn new() -> Self {
        Self(Decoder::new(FIELD, 0, 1, PARITY))
    }

    /// Fills in the parity of a `word`.
    pub fn encode(word: &mut [u8; Self::WORD]) {
        let parity = parity(word);
        word[Self::DATA..].copy_from_slice(&parity);
    }

    /// Replaces `word` with the code word that differs in at most `reach` bytes, if there is one.
    pub fn correct(&mut self, word: &mut [u8; Self::WORD], reach: usize) -> bool {
        if word[Self::DATA..] == parity(word) {
            return true;
        }
        let mut nearest = [0; Self::WORD];
        if self.0.decode(word, &mut nearest).is_err() {
            return false;
        }
        // The decoder also accepts errors in the bytes that shortening left out.
        Self::encode(&mut nearest);
        let is_near = Self::distance(word, &nearest) <= reach;
        if is_near {
            *word = nearest;
        }
        is_near
    }

    /// The bytes in which two words differ.
    pub fn distance(a: &[u8; Self::WORD], b: &[u8; Self::WORD]) -> usize {
        a.iter().zip(b).filter(|(a, b)| a != b).count()
    }
}

fn parity(word: &[u8; ReedSolomon::WORD]) -> [u8; PARITY] {
    let feedback = &*FEEDBACK;
    let shift = |register: u128, &byte: &u8| {
        register << 8 ^ feedback[usize::from((register >> 120) as u8 ^ byte)]
    };
    let data = word[..ReedSolomon::DATA].iter();
    data.fold(0, shift).to_be_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::bytes;

    fn word(seed: u64) -> [u8; ReedSolomon::WORD] {
        bytes(ReedSolomon::WORD, seed).try_into().unwrap()
    }

    #[test]
    fn the_table_gives_the_parity_of_a_plain_encoder() {
        let (mut got, mut want) = (word(1), [0; ReedSolomon::WORD]);
        let mut plain = Encoder::new(FIELD, 0, 1, PARITY);
        plain.encode(&got[..ReedSolomon::DATA], &mut want).unwrap();
        ReedSolomon::encode(&mut got);
        assert_eq!(got, want);
    }

    #[test]
    fn corrects_as_far_as_it_is_asked_and_leaves_other_words_alone() {
        let mut code = ReedSolomon::new();
        for seed in 0..2000 {
            let (mut sent, errors) = (word(seed), seed as usize % 20);
            ReedSolomon::encode(&mut sent);
            let mut received = sent;
            for (nth, flips) in bytes(errors, seed + 1).into_iter().enumerate() {
                received[(seed as usize + 11 * nth) % ReedSolomon::WORD] ^= flips.max(1);
            }
            for reach in [7, 8] {
                let mut got = received;
                assert_eq!(code.correct(&mut got, reach), errors <= reach);
                assert_eq!(got, if errors <= reach { sent } else { received });
            }
        }
    }
}
