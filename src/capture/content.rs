//! Telling a capture's format from its bytes.
//!
//! Read in the right format, a short block of samples is a cloud of values whose high bits are
//! predictable. Read in a wrong one, it is close to random. So each format is scored by the bits
//! needed to describe the data as such clouds, and the shortest description wins.

use std::f64::consts::{E, TAU};

use super::Format;

/// Short enough to lie within one burst, and a whole number of samples in every candidate.
const BLOCK: usize = 512;
const SHORTEST_BLOCK: usize = 64;
/// This many varied blocks settle the matter.
pub(super) const ENOUGH_BLOCKS: usize = 64;
/// The cost of a byte that a format does not explain at all.
const RANDOM: f64 = 8.0;
/// Bits per byte by which one format must beat another to contradict it.
const CLEAR_MARGIN: f64 = 0.4;

const CANDIDATES: [Format; 9] = [
    Format::CF32,
    Format::CS16,
    Format::CS8,
    Format::CU8,
    Format::CF64,
    Format::CS32,
    Format::CU16,
    Format::CS16.big_endian(),
    Format::CF32.big_endian(),
];

/// The blocks at the start of a capture that are not constant.
pub(super) struct Content<'a>(Vec<&'a [u8]>);

impl<'a> Content<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        let varied = |block: &&[u8]| {
            block.len() >= SHORTEST_BLOCK && block[16..] != block[..block.len() - 16]
        };
        let whole_samples = &bytes[..bytes.len() / 16 * 16];
        let blocks = whole_samples.chunks(BLOCK).filter(varied);
        Self(blocks.take(ENOUGH_BLOCKS).collect())
    }

    pub fn blocks(&self) -> usize {
        self.0.len()
    }

    /// The format that explains the data best, if any explains it.
    pub fn best(&self) -> Option<Format> {
        let scored = CANDIDATES.map(|format| (format, self.cost(format)));
        let (format, cost) = scored.into_iter().min_by(|a, b| a.1.total_cmp(&b.1))?;
        (cost < RANDOM - 0.1).then_some(format)
    }

    /// A format that explains the data clearly better than `label` does.
    pub fn rival(&self, label: Format) -> Option<Format> {
        if label.real || !BLOCK.is_multiple_of(label.width()) {
            return None;
        }
        let clearly = |&best: &Format| self.cost(best) + CLEAR_MARGIN < self.cost(label);
        self.best().filter(clearly)
    }

    /// Whether the data, read as `format`, is no more orderly than random bytes.
    pub fn is_garbage(&self, format: Format) -> bool {
        self.cost(format) > RANDOM - CLEAR_MARGIN
    }

    /// Bits per byte.
    fn cost(&self, format: Format) -> f64 {
        let bytes: usize = self.0.iter().map(|block| block.len()).sum();
        let bits: f64 = self.0.iter().map(|block| block_bits(format, block)).sum();
        if bytes == 0 {
            RANDOM
        } else {
            bits / bytes as f64
        }
    }
}

/// What one stored number is, to the model.
enum Value {
    /// A member of the cloud, and the spacing of the numbers around it.
    Ordinary { value: f64, step: f64 },
    /// A rail, a float's zero, or a NaN or infinity as arithmetic makes them.
    Special,
    /// A float that no radio makes.
    Absurd,
}

fn block_bits(format: Format, block: &[u8]) -> f64 {
    const SPECIAL_BITS: f64 = 4.0;
    let word_bits = 8.0 * format.width() as f64;
    let words = || block.chunks_exact(format.width()).map(|w| word(format, w));
    let values: Vec<Value> = words().map(|word| interpret(format, word)).collect();
    // Low bits that are always zero cost nothing: 8-bit codes in floats, 12-bit ones shifted up.
    let unused = words().fold(0, |all, word| all | word).trailing_zeros();
    let grain = 2f64.powi(unused as i32);
    let (spread, offset) = cloud(&values);
    // A Gaussian's entropy is log2(sigma sqrt(2 pi e) / step). DC is charged a little, to tell
    // unsigned from signed when the values never cross zero.
    let span = spread * (TAU * E).sqrt();
    let dc_bits = (0.25 * (offset / spread.max(f64::MIN_POSITIVE)).ln_1p()).min(1.0);
    let bits = |value: &Value| match value {
        Value::Ordinary { step, .. } => {
            ((span / (step * grain)).log2() + dc_bits).clamp(1.0, word_bits)
        }
        Value::Special => SPECIAL_BITS,
        Value::Absurd => 2.0 * word_bits,
    };
    values.iter().map(bits).sum()
}

fn word(format: Format, bytes: &[u8]) -> u64 {
    let push = |word: u64, &byte: &u8| word << 8 | u64::from(byte);
    match format.big_endian {
        true => bytes.iter().fold(0, push),
        false => bytes.iter().rev().fold(0, push),
    }
}

fn interpret(format: Format, word: u64) -> Value {
    if format.is_float() {
        let (value, epsilon) = match format.width() {
            4 => (f32::from_bits(word as u32).into(), f32::EPSILON.into()),
            _ => (f64::from_bits(word), f64::EPSILON),
        };
        let bare = word.trailing_zeros() >= 22;
        let step = 0.7 * value.abs() * epsilon;
        return match value.abs() {
            1e-24..1e24 => Value::Ordinary { value, step },
            size if bare && !(size.is_finite() && size > 0.0) => Value::Special,
            _ => Value::Absurd,
        };
    }
    let (code, full) = (word as f64, format.full_scale());
    let value = match (format.is_unsigned(), code < full) {
        (true, _) => code - full,
        (false, true) => code,
        (false, false) => code - 2.0 * full,
    };
    match value.abs() >= full - 1.0 {
        true => Value::Special,
        false => Value::Ordinary { value, step: 1.0 },
    }
}

/// The ordinary values' deviation about each rail's own mean, and the size of those means.
fn cloud(values: &[Value]) -> (f64, f64) {
    let (mut squares, mut freedom, mut offset) = (0.0, 0.0, 0.0);
    for rail in 0..2 {
        let ordinary = values.iter().skip(rail).step_by(2).filter_map(|v| match v {
            Value::Ordinary { value, .. } => Some(*value),
            _ => None,
        });
        let count = ordinary.clone().count().max(1) as f64;
        let mean = ordinary.clone().sum::<f64>() / count;
        squares += ordinary.map(|value| (value - mean).powi(2)).sum::<f64>();
        freedom += count - 1.0;
        offset += mean.abs() / 2.0;
    }
    match freedom > 0.0 {
        true => ((squares / freedom).sqrt(), offset),
        false => (offset, offset),
    }
}

/// What the file is and what to do about it, if it is plainly not raw samples.
pub(super) fn foreign(head: &[u8]) -> Option<&'static str> {
    const PACKED: &str = "a compressed file; unpack it first";
    const MAGIC: [(&[u8], &str); 11] = [
        (b"\x1f\x8b\x08", PACKED),
        (b"PK\x03\x04", PACKED),
        (b"\xfd7zXZ\0", PACKED),
        (b"\x28\xb5\x2f\xfd", PACKED),
        (b"7z\xbc\xaf\x27\x1c", PACKED),
        (b"fLaC", "a FLAC file; convert it to WAV first"),
        (b"\x93NUMPY", "a NumPy file; save the array with tofile()"),
        (b"MATLAB ", "a MATLAB file; save the samples with fwrite()"),
        (b"\x89HDF\r\n", "an HDF5 file; export the samples first"),
        (b"\xd4\xc3\xb2\xa1", "a pcap file, which holds packets"),
        (
            b"version https://git-lfs",
            "a Git LFS pointer; run `git lfs pull`",
        ),
    ];
    let start = &head[..head.len().min(BLOCK)];
    let printable = |byte: &u8| byte.is_ascii_graphic() || b" \t\r\n".contains(byte);
    let text = start.len() >= SHORTEST_BLOCK
        && start.contains(&b'\n')
        && start.iter().skip(3).all(printable);
    let known = MAGIC.iter().find(|(magic, _)| head.starts_with(magic));
    known.map(|(_, what)| *what).or(text.then_some("text"))
}
