//! Telling a capture's format from its bytes.
//!
//! Read in the right format, a short block of samples is a cloud of values whose high bits are
//! predictable. Read in a wrong one, it is close to random. So each format is scored by the bits
//! needed to describe the data as such clouds, and the shortest description wins.

use std::collections::BTreeSet;
use std::f64::consts::{E, TAU};
use std::ops::RangeInclusive;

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
/// Bits per byte of noise under one code. Such data fits every format, so it contradicts none.
const NEARLY_EMPTY: f64 = 2.0;

/// Bits per byte by which a rarer format must beat the usual ones, since some data fits two.
const RARITY: f64 = 0.05;
const USUAL: usize = 7;

/// The first [`USUAL`] are what most radios and programs write.
const CANDIDATES: [Format; 12] = [
    Format::CF32,
    Format::CS16,
    Format::CS8,
    Format::CU8,
    Format::CS32,
    Format::CF64,
    Format::CU16,
    Format::CS16.big_endian(),
    Format::CF32.big_endian(),
    Format::in_16_bits(10),
    Format::in_16_bits(12),
    Format::in_16_bits(14),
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
        let scored = CANDIDATES.iter().enumerate().map(|(rank, &format)| {
            let rarity = if rank < USUAL { 0.0 } else { RARITY };
            (format, self.cost(format) + rarity)
        });
        let (format, cost) = scored.min_by(|a, b| a.1.total_cmp(&b.1))?;
        (cost < RANDOM - 0.1).then_some(format)
    }

    /// A format that explains the data clearly better than `label` does.
    pub fn rival(&self, label: Format) -> Option<Format> {
        if label.real || !BLOCK.is_multiple_of(label.width()) {
            return None;
        }
        // A label is nearly always right, and a few blocks show that.
        let few = || Content(self.0.iter().step_by(8).copied().collect());
        if self.0.len() == ENOUGH_BLOCKS && few().best() == Some(label) {
            return None;
        }
        let cost = self.cost(label);
        self.best()
            .filter(|&best| cost >= NEARLY_EMPTY && self.cost(best) + CLEAR_MARGIN < cost)
    }

    /// Whether the data, read as `format`, is no more orderly than random bytes.
    pub fn is_garbage(&self, format: Format) -> bool {
        self.cost(format) > RANDOM - CLEAR_MARGIN
    }

    /// Bits per byte.
    fn cost(&self, format: Format) -> f64 {
        let bytes: usize = self.0.iter().map(|block| block.len()).sum();
        if bytes == 0 {
            return RANDOM;
        } else if format.spare_bits > 0 && !self.lacks_its_sign(format) {
            return 2.0 * RANDOM;
        }
        let spacing = self.alphabet_spacing(format);
        let bits = self
            .0
            .iter()
            .map(|block| block_bits(format, block, spacing));
        bits.sum::<f64>() / bytes as f64
    }

    fn words(&self, format: Format) -> impl Iterator<Item = u64> {
        let words = self
            .0
            .iter()
            .flat_map(move |b| b.chunks_exact(format.width()));
        words.map(move |bytes| word(format, bytes))
    }

    /// Whether the words can be two's complement codes with zeros above them. Offset binary that
    /// saturates looks the same, but for the heap on its top code, which would be -1. Faint noise
    /// makes that heap too, and shows itself by whole blocks that stay near zero.
    fn lacks_its_sign(&self, format: Format) -> bool {
        let top = (1 << format.bits()) - 1;
        let count = |codes: RangeInclusive<u64>| {
            let inside = self.words(format).filter(|word| codes.contains(word));
            inside.count()
        };
        let is_faint = |block: &&[u8]| {
            let mut words = block.chunks_exact(2).map(|bytes| word(format, bytes));
            words.all(|word| !(top / 16..=top - top / 16).contains(&word))
        };
        self.words(format).all(|word| word <= top)
            && count(top / 2 + 1..=top) > 0
            && (count(top..=top) <= 4 * count(top - 1..=top - 1) + 16
                || self.0.iter().any(is_faint))
    }

    /// The least distance between the values, if there are only a few, as in a test waveform.
    ///
    /// Such data has few values in every format, and fewest bits in the widest. So only narrow
    /// integers count, and floats of an everyday size.
    fn alphabet_spacing(&self, format: Format) -> Option<f64> {
        let (most, rounding) = match (format.is_float(), format.width()) {
            (true, 4) => (64, f32::EPSILON.into()),
            (true, _) => (64, f64::EPSILON),
            (false, ..=2) => (8, 0.0),
            (false, _) => return None,
        };
        let mut values = Vec::new();
        for word in self.words(format) {
            match interpret(format, word) {
                Value::Ordinary { value, .. } if !values.contains(&value) => values.push(value),
                Value::Absurd => return None,
                _ => {}
            }
            if values.len() > most {
                return None;
            }
        }
        // Faint noise has few values too, but they are neighbouring codes.
        if !format.is_float() {
            let codes: BTreeSet<u64> = self.words(format).collect();
            if codes.iter().any(|code| codes.contains(&(code + 1))) {
                return None;
            }
        }
        // A short capture has few values too, but they do not recur.
        if self.words(format).count() < 8 * values.len() {
            return None;
        }
        values.sort_by(f64::total_cmp);
        let peak = values.first()?.abs().max(values.last()?.abs());
        let gaps = values.array_windows().map(|[low, high]| high - low);
        let least = gaps
            .filter(|&gap| gap > 4.0 * rounding * peak)
            .reduce(f64::min);
        least.filter(|_| (1e-6..1e6).contains(&peak))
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

fn block_bits(format: Format, block: &[u8], spacing: Option<f64>) -> f64 {
    let special_bits = if spacing.is_some() { 1.0 } else { 4.0 };
    let word_bits = 8.0 * format.width() as f64;
    let words = || block.chunks_exact(format.width()).map(|w| word(format, w));
    let values: Vec<Value> = words().map(|word| interpret(format, word)).collect();
    // Low bits that are always zero cost nothing: 8-bit codes in floats, 12-bit ones shifted up.
    // Floats are taken in two kinds, since a repair leaves fine values among the codes.
    let is_code = |word: u64| format.is_float() && word.trailing_zeros() >= 12;
    let mut used_bits = [0u64; 2];
    for word in words() {
        used_bits[usize::from(is_code(word))] |= word;
    }
    let grains = used_bits.map(|bits| 2f64.powi(bits.trailing_zeros() as i32));
    let widened = (format.width() == 2 && !format.big_endian).then(|| widened_step(&values));
    let coarsest = spacing.into_iter().chain(widened).fold(0.0, f64::max);
    let (spread, offset) = cloud(&values);
    // A Gaussian's entropy is log2(sigma sqrt(2 pi e) / step). DC is charged a little, to tell
    // unsigned from signed when the values never cross zero.
    let span = spread * (TAU * E).sqrt();
    let dc_bits = match offset / spread.max(f64::MIN_POSITIVE) {
        // Read backwards, the steady low byte of widened codes is a huge DC beside a faint signal.
        30.0.. if format.big_endian => word_bits,
        ratio => (0.25 * ratio.ln_1p()).min(1.0),
    };
    // Widened codes saturate short of the format's own rails.
    let rails = widened.map_or([None; 2], |_| recurring_extremes(&values));
    let bits = |(value, word): (&Value, u64)| match *value {
        Value::Ordinary { value, step } => {
            let grain = grains[usize::from(is_code(word))];
            let most = if rails.contains(&Some(value)) {
                special_bits
            } else {
                word_bits
            };
            ((span / (step * grain).max(coarsest)).log2() + dc_bits).clamp(1.0, most)
        }
        Value::Special => special_bits,
        Value::Absurd => 2.0 * word_bits,
    };
    values.iter().zip(words()).map(bits).sum()
}

/// The step to charge 16-bit values for, given that they may be 8-bit codes that were scaled up
/// and moved. Their distance from the multiples of the scale is then all but constant.
fn widened_step(values: &[Value]) -> f64 {
    /// 32768 / 128, 32767 / 127.5 and 32767 / 127.
    const SCALES: [f64; 3] = [256.0, 257.0, 258.0];
    /// Weak `cs8` fits this model too, with I as the distance. It must cost more here.
    const HANDICAP: f64 = 3.0;
    let step = |scale: f64| {
        let (mut squares, mut count) = (0.0, 0.0);
        for rail in 0..2 {
            let mut rail = ordinary(values, rail);
            let first = rail.next().unwrap_or(0.0);
            for steps in rail.map(|value| (value - first) / scale) {
                squares += ((steps - steps.round()) * scale).powi(2);
                count += 1.0;
            }
        }
        let span = (TAU * E * squares / f64::max(count, 1.0)).sqrt();
        scale / (HANDICAP * span.max(1.0))
    };
    SCALES.map(step).into_iter().fold(0.0, f64::max)
}

/// The lowest and the highest ordinary value, each if it comes too often for chance.
fn recurring_extremes(values: &[Value]) -> [Option<f64>; 2] {
    let all = || ordinary(values, 0).chain(ordinary(values, 1));
    let recurs = |extreme: &f64| all().filter(|value| value == extreme).count() >= 8;
    [f64::min, f64::max].map(|pick| all().reduce(pick).filter(recurs))
}

/// The ordinary values of I (0) or Q (1).
fn ordinary(values: &[Value], rail: usize) -> impl Iterator<Item = f64> + Clone {
    values.iter().skip(rail).step_by(2).filter_map(|v| match v {
        Value::Ordinary { value, .. } => Some(*value),
        _ => None,
    })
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
        let ordinary = ordinary(values, rail);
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
