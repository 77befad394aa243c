mod containers;
mod outputs;
mod properties;
mod raw;
mod sigmf;
mod text;
mod wav;

use std::path::{Path, PathBuf};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::*;
use crate::Result;
use crate::dsp::C32;

struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn put(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), bytes).unwrap();
        self.path(name)
    }

    fn read(&self, name: &str, bytes: impl AsRef<[u8]>) -> (Vec<C32>, Description) {
        read_all(self.put(name, bytes), &ReadOptions::default()).unwrap()
    }

    fn refusal(&self, name: &str, bytes: impl AsRef<[u8]>) -> String {
        let opened = Reader::open(self.put(name, bytes), &ReadOptions::default());
        let error = opened.expect_err("it was accepted");
        assert!(error.is_usage(), "{error}");
        error.to_string()
    }
}

/// Gaussian noise with this rms on each rail.
fn noise(count: usize, rms: f32) -> Vec<C32> {
    let mut rng = StdRng::seed_from_u64(count as u64);
    let mut rail = || rms * rng.sample::<f32, _>(StandardNormal);
    (0..count).map(|_| C32::new(rail(), rail())).collect()
}

fn encode(format: Format, samples: &[C32]) -> Vec<u8> {
    let mut bytes = Vec::new();
    format.encode(samples, &mut bytes);
    bytes
}

/// A signal as 16-bit codes, and the samples that they stand for.
fn codes(count: usize) -> (Vec<u8>, Vec<C32>) {
    let code = |x: f32| x.round() as i16;
    let pairs: Vec<_> = noise(count, 3000.0)
        .iter()
        .map(|x| [code(x.re), code(x.im)])
        .collect();
    let bytes = pairs
        .as_flattened()
        .iter()
        .flat_map(|code| code.to_le_bytes());
    let samples = pairs
        .iter()
        .map(|&[i, q]| C32::new(i.into(), q.into()) / 32768.0);
    (bytes.collect(), samples.collect())
}

/// Each gap's place in the samples, and its length.
type Gaps = Vec<(usize, u64)>;

fn drain(mut reader: Reader, buffer: usize) -> Result<(Vec<C32>, Gaps)> {
    let (mut samples, mut gaps, mut buffer) = (Vec::new(), Vec::new(), vec![C32::ZERO; buffer]);
    loop {
        match reader.read(&mut buffer)? {
            Piece::Samples(count) => samples.extend_from_slice(&buffer[..count]),
            Piece::Gap(lost) => gaps.push((samples.len(), lost)),
            Piece::End => break,
        }
    }
    let promised = reader.description().samples;
    assert!(promised.is_none_or(|count| count == samples.len() as u64));
    Ok((samples, gaps))
}

/// A pipe's writing end, and a name for its reading end that lasts as long as the guard.
#[cfg(unix)]
fn pipe() -> (std::io::PipeWriter, PathBuf, std::io::PipeReader) {
    use std::os::fd::AsRawFd;
    let (guard, writer) = std::io::pipe().unwrap();
    (
        writer,
        format!("/dev/fd/{}", guard.as_raw_fd()).into(),
        guard,
    )
}
