use std::time::Instant;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::reference::{belief_propagation, checks, plain};
use super::{LdpcCode, LdpcDecoder};
use crate::dsp::simd::on_every_level;

const ITERATIONS: usize = LdpcDecoder::ITERATIONS;

fn rate(code: &LdpcCode) -> f32 {
    code.data_bits() as f32 / code.length() as f32
}

/// An Eb/N0 in dB at which the code loses a good share of its words.
fn waterfall(code: &LdpcCode) -> f32 {
    5.5 * rate(code) - 1.6
}

/// A random codeword, and its LLRs after BPSK in white noise.
fn received(code: &LdpcCode, eb_n0_db: f32, seed: u64) -> (Vec<u8>, Vec<f32>) {
    let mut rng = StdRng::seed_from_u64(seed);
    let mut word = vec![0; code.length()];
    word.fill_with(|| rng.random::<u8>() & 1);
    code.encode(&mut word);
    let mean = 4.0 * rate(code) * 10_f32.powf(eb_n0_db / 10.0);
    let llr = |&bit: &u8| {
        let noise: f32 = rng.sample(StandardNormal);
        mean * (2.0 * f32::from(bit) - 1.0) + (2.0 * mean).sqrt() * noise
    };
    let llrs = word.iter().map(llr).collect();
    (word, llrs)
}

fn quantized(llrs: &[f32]) -> Vec<i8> {
    let soft = |llr: &f32| (llr * LdpcDecoder::UNITS_PER_NAT).round() as i8;
    llrs.iter().map(soft).collect()
}

fn hard<T: Default + PartialOrd>(llrs: &[T]) -> Vec<u8> {
    llrs.iter()
        .map(|llr| u8::from(*llr > T::default()))
        .collect()
}

#[test]
fn codewords_match_an_independent_encoder() {
    // The CRC-32 of each codeword, one bit a byte, from the acceptance checks' 802.11n transmitter.
    let expected: [u32; 12] = [
        0x2eab1923, 0x0705885c, 0xe126b258, 0x7f85a638, 0xa6e554b1, 0xe208e183, 0xe9620914,
        0x1e178ca6, 0xe994238e, 0xf457d337, 0x79f93cfe, 0x5ad91c2e,
    ];
    let rates = [(1, 2), (2, 3), (3, 4), (5, 6)];
    let codes = [648, 1296, 1944].map(|length| rates.map(|rate| LdpcCode::get(length, rate)));
    for (code, expected) in codes.as_flattened().iter().zip(expected) {
        let bit = |n: usize| (n * n / 7).count_ones() as u8 & 1;
        let mut word: Vec<u8> = (0..code.length()).map(bit).collect();
        code.encode(&mut word);
        assert_eq!(crc32fast::hash(&word), expected);
        for bits in checks(code) {
            assert_eq!(bits.iter().fold(0, |sum, &bit| sum ^ word[bit]), 0);
        }
    }
}

#[test]
fn the_decoder_matches_its_plain_twin() {
    let mut decoder = LdpcDecoder::new();
    for (seed, code) in (0..).zip(LdpcCode::all()) {
        // The last is loud and often wrong, which gives the largest sums.
        for (margin_db, gain) in [(-2.0, 1.0), (0.0, 1.0), (1.0, 1.0), (1.5, 100.0)] {
            let (_, mut llrs) = received(code, waterfall(code) + margin_db, seed);
            llrs.iter_mut().for_each(|llr| *llr *= gain);
            let soft = quantized(&llrs);
            let expected = plain(code, &soft, ITERATIONS);
            on_every_level(|| {
                assert_eq!(decoder.decode(code, &soft, ITERATIONS), expected.0);
                assert_eq!(decoder.posterior(), expected.1);
            });
        }
    }
}

#[test]
fn a_clean_word_takes_no_iteration_and_a_hopeless_one_few() {
    let mut decoder = LdpcDecoder::new();
    for (seed, code) in (0..).zip(LdpcCode::all()) {
        let (word, llrs) = received(code, 16.0, seed);
        assert!(decoder.decode(code, &quantized(&llrs), ITERATIONS));
        assert_eq!((hard(decoder.posterior()), decoder.iterations()), (word, 0));

        let (_, llrs) = received(code, waterfall(code) - 3.0, seed);
        assert!(!decoder.decode(code, &quantized(&llrs), 1000));
        assert!(decoder.iterations() <= 12, "{}", decoder.iterations());
    }
}

#[test]
fn punctured_bits_are_filled_in_but_silence_is_no_codeword() {
    let mut decoder = LdpcDecoder::new();
    for (seed, code) in (0..).zip(LdpcCode::all()) {
        let (word, llrs) = received(code, 8.0, seed);
        let mut soft = quantized(&llrs);
        // The standard punctures up to 30% of the parity, from its end.
        soft[code.length() - (code.length() - code.data_bits()) * 3 / 10..].fill(0);
        assert!(decoder.decode(code, &soft, ITERATIONS));
        assert_eq!(hard(decoder.posterior()), word);

        soft.fill(0);
        assert!(!decoder.decode(code, &soft, ITERATIONS));
    }
}

#[test]
fn a_failed_word_still_gives_honest_soft_bits() {
    let (code, mut decoder) = (LdpcCode::get(1944, (3, 4)), LdpcDecoder::new());
    let (mut before, mut after, mut predicted) = (0, 0, 0.0);
    for seed in 0..20 {
        let (word, llrs) = received(code, 1.5, seed);
        assert!(!decoder.decode(code, &quantized(&llrs), ITERATIONS));
        let errors = |bits: Vec<u8>| bits.iter().zip(&word).filter(|(a, b)| a != b).count();
        before += errors(hard(&llrs));
        after += errors(hard(decoder.posterior()));
        for &llr in decoder.posterior() {
            predicted += 1.0 / (1.0 + (f32::from(llr.abs()) / LdpcDecoder::UNITS_PER_NAT).exp());
        }
    }
    assert!(after < before, "{after} {before}");
    assert!(
        (predicted / after as f32 - 1.0).abs() < 0.15,
        "{predicted} {after}"
    );
}

fn decoder_loses(decoder: &mut LdpcDecoder, code: &LdpcCode, eb_n0_db: f32, seed: u64) -> bool {
    let (word, llrs) = received(code, eb_n0_db, seed);
    decoder.decode(code, &quantized(&llrs), ITERATIONS);
    hard(decoder.posterior()) != word
}

fn reference_loses(checks: &[Vec<usize>], code: &LdpcCode, eb_n0_db: f32, seed: u64) -> bool {
    let (word, llrs) = received(code, eb_n0_db, seed);
    hard(&belief_propagation(checks, &llrs, 50)) != word
}

#[test]
fn a_tenth_of_a_decibel_makes_up_for_the_approximations() {
    let (mut decoder, mut ours, mut reference) = (LdpcDecoder::new(), 0, 0);
    for code in LdpcCode::all() {
        let (checks, eb_n0_db) = (checks(code), waterfall(code));
        for seed in 0..40 {
            ours += u32::from(decoder_loses(&mut decoder, code, eb_n0_db + 0.1, seed));
            reference += u32::from(reference_loses(&checks, code, eb_n0_db, seed));
        }
    }
    assert!(reference > 50 && ours <= reference, "{ours} {reference}");
}

/// The Eb/N0 at which 1% of 4000 words are lost, between points 0.1 dB apart. A word that decodes
/// is not tried again with less of the same noise.
fn needed_db(code: &LdpcCode, mut loses: impl FnMut(f32, u64) -> bool) -> f32 {
    const WORDS: u64 = 4000;
    let (mut lost, mut eb_n0_db): (Vec<u64>, _) = ((0..WORDS).collect(), waterfall(code));
    loop {
        let (before, target) = (lost.len() as f32, WORDS as f32 / 100.0);
        lost.retain(|&seed| loses(eb_n0_db, seed));
        let now = lost.len() as f32;
        if now <= target {
            return eb_n0_db - 0.1 * (target / now).ln() / (before / now).ln();
        }
        eb_n0_db += 0.1;
    }
}

/// Prints the table in experiments/README.md.
#[test]
#[ignore = "an experiment that takes a minute"]
fn gap_to_belief_propagation() {
    let mut decoder = LdpcDecoder::new();
    println!("length rate reference_db decoder_db gap_db iterations us_per_iteration");
    for code in LdpcCode::all() {
        let checks = checks(code);
        let reference = needed_db(code, |db, seed| reference_loses(&checks, code, db, seed));
        let ours = needed_db(code, |db, seed| decoder_loses(&mut decoder, code, db, seed));
        let (mut iterations, mut times) = (0, Vec::new());
        for seed in 0..500 {
            let (soft, start) = (quantized(&received(code, ours, seed).1), Instant::now());
            decoder.decode(code, &soft, ITERATIONS);
            times.push(start.elapsed().as_secs_f32() / decoder.iterations().max(1) as f32);
            iterations += decoder.iterations();
        }
        times.sort_by(f32::total_cmp);
        println!(
            "{} {:.2} {reference:.2} {ours:.2} {:.2} {:.1} {:.2}",
            code.length(),
            rate(code),
            ours - reference,
            iterations as f32 / 500.0,
            times[250] * 1e6,
        );
        assert!(ours - reference < 0.1);
    }
}
