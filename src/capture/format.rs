//! Sample formats, and conversion between them and [`C32`].

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::dsp::C32;
use crate::{Error, Result, settings};

/// How one sample is stored.
///
/// Its name is `c` (I then Q) or `r` (real), a number type, and `_be` if it is big-endian: `cf32`,
/// `cs16_be`, `cu8`. SigMF's spellings, such as `ci16_le`, and the usual file extensions parse too.
/// `cs12in16` is 12-bit codes in the low bits of 16, with the sign not extended. `cs12` packs I
/// and Q into three bytes, as SoapySDR does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub(super) scalar: Scalar,
    pub(super) big_endian: bool,
    pub(super) real: bool,
    /// The top bits of each word that are no part of its number, and not even copies of its sign.
    pub(super) spare_bits: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scalar {
    F32,
    F64,
    S8,
    /// I and Q share three bytes.
    S12,
    S16,
    S24,
    S32,
    S64,
    U8,
    U16,
    U32,
}

pub(super) const NAMES: [(&str, Format); 14] = [
    ("cf32", Format::CF32),
    ("cf64", Format::CF64),
    ("cs8", Format::CS8),
    ("cs12", Format::complex(Scalar::S12)),
    ("cs16", Format::CS16),
    ("cs24", Format::complex(Scalar::S24)),
    ("cs32", Format::CS32),
    ("cs64", Format::complex(Scalar::S64)),
    ("cu8", Format::CU8),
    ("cu16", Format::CU16),
    ("cu32", Format::complex(Scalar::U32)),
    ("cs10in16", Format::in_16_bits(10)),
    ("cs12in16", Format::in_16_bits(12)),
    ("cs14in16", Format::in_16_bits(14)),
];

/// Other tools' names. URH's numbers, and NumPy's complex ones, count I and Q together.
const ALIASES: [(&str, Format); 27] = [
    ("fc32", Format::CF32),
    ("cfile", Format::CF32),
    ("complex", Format::CF32),
    ("fc64", Format::CF64),
    ("sc32", Format::CS32),
    ("c32", Format::CS32),
    ("sc12", Format::complex(Scalar::S12)),
    ("sc16", Format::CS16),
    ("c16", Format::CS16),
    ("complex32s", Format::CS16),
    ("complex32u", Format::CU16),
    ("sc8", Format::CS8),
    ("complex16s", Format::CS8),
    ("uc8", Format::CU8),
    ("complex16u", Format::CU8),
    ("complex64", Format::CF32),
    ("complex128", Format::CF64),
    ("float32", Format::CF32),
    ("float64", Format::CF64),
    ("int32", Format::CS32),
    ("int16", Format::CS16),
    ("uint16", Format::CU16),
    ("int8", Format::CS8),
    ("uint8", Format::CU8),
    ("float", Format::CF32),
    ("double", Format::CF64),
    ("short", Format::CS16),
];

impl Format {
    /// 32-bit floats, as GNU Radio writes.
    pub const CF32: Self = Self::complex(Scalar::F32);
    /// 64-bit floats.
    pub const CF64: Self = Self::complex(Scalar::F64);
    /// Signed 32-bit integers.
    pub const CS32: Self = Self::complex(Scalar::S32);
    /// Signed 16-bit integers, as from a USRP.
    pub const CS16: Self = Self::complex(Scalar::S16);
    /// Unsigned 16-bit integers.
    pub const CU16: Self = Self::complex(Scalar::U16);
    /// Signed bytes, as from a HackRF.
    pub const CS8: Self = Self::complex(Scalar::S8);
    /// Unsigned bytes, as from an RTL-SDR.
    pub const CU8: Self = Self::complex(Scalar::U8);

    pub(super) const fn complex(scalar: Scalar) -> Self {
        Self {
            scalar,
            big_endian: false,
            real: false,
            spare_bits: 0,
        }
    }

    pub(super) const fn in_16_bits(bits: u8) -> Self {
        Self {
            spare_bits: 16 - bits,
            ..Self::CS16
        }
    }

    pub(super) const fn big_endian(mut self) -> Self {
        self.big_endian = self.width() > 1;
        self
    }

    /// Whether it holds floats, which have no full scale and are never clamped.
    pub fn is_float(self) -> bool {
        matches!(self.scalar, Scalar::F32 | Scalar::F64)
    }

    /// The size of one sample in bytes.
    pub fn sample_bytes(self) -> usize {
        self.width()
            * if self.real || self.scalar == Scalar::S12 {
                1
            } else {
                2
            }
    }

    /// The size of I or Q in bytes, or of both if they are packed.
    pub(crate) const fn width(self) -> usize {
        match self.scalar {
            Scalar::S8 | Scalar::U8 => 1,
            Scalar::S16 | Scalar::U16 => 2,
            Scalar::S12 | Scalar::S24 => 3,
            Scalar::F32 | Scalar::S32 | Scalar::U32 => 4,
            Scalar::F64 | Scalar::S64 => 8,
        }
    }

    pub(super) fn is_unsigned(self) -> bool {
        matches!(self.scalar, Scalar::U8 | Scalar::U16 | Scalar::U32)
    }

    /// Whether its bytes are already a [`C32`].
    pub(super) fn is_native(self) -> bool {
        self == Self::CF32 && cfg!(target_endian = "little")
    }

    /// Whether a SigMF recording can be written in it.
    #[cfg(feature = "runtime")]
    pub(crate) fn suits_sigmf(self) -> bool {
        !self.real && self.datatype().is_some()
    }

    /// Its `core:datatype`. SigMF's integers have 8, 16 or 32 bits.
    pub(super) fn datatype(self) -> Option<String> {
        let name = self.to_string().replace('s', "i");
        let unmarked = self.width() > 1 && !self.big_endian;
        let known =
            !matches!(self.scalar, Scalar::S12 | Scalar::S24 | Scalar::S64) && self.spare_bits == 0;
        known.then(|| name + if unmarked { "_le" } else { "" })
    }

    /// Converts whole samples. `bytes` is scratch, and is left in little-endian order.
    pub(super) fn decode(self, bytes: &mut [u8], samples: &mut [C32]) {
        debug_assert_eq!(bytes.len(), samples.len() * self.sample_bytes());
        self.swap_if_big_endian(bytes);
        let count = samples.len();
        let values: &mut [f32] = bytemuck::cast_slice_mut(samples);
        let scale = self.full_scale().recip() as f32;
        match self.scalar {
            Scalar::F32 => widen(bytes, values, f32::from_le_bytes),
            Scalar::F64 => widen(bytes, values, |b| f64::from_le_bytes(b) as f32),
            Scalar::S8 => widen(bytes, values, |b| f32::from(i8::from_le_bytes(b)) * scale),
            Scalar::S12 => {
                for (pair, &[a, b, c]) in values.chunks_exact_mut(2).zip(bytes.as_chunks().0) {
                    pair[0] = f32::from(i16::from_le_bytes([a, b]) << 4 >> 4) * scale;
                    pair[1] = f32::from(i16::from_le_bytes([b, c]) >> 4) * scale;
                }
            }
            Scalar::S16 if self.spare_bits > 0 => widen(bytes, values, |b| {
                f32::from(i16::from_le_bytes(b) << self.spare_bits >> self.spare_bits) * scale
            }),
            Scalar::S16 => widen(bytes, values, |b| f32::from(i16::from_le_bytes(b)) * scale),
            Scalar::S24 => widen(bytes, values, |[a, b, c]| {
                (i32::from_le_bytes([0, a, b, c]) >> 8) as f32 * scale
            }),
            Scalar::S32 => widen(bytes, values, |b| i32::from_le_bytes(b) as f32 * scale),
            Scalar::S64 => widen(bytes, values, |b| i64::from_le_bytes(b) as f32 * scale),
            Scalar::U8 => widen(bytes, values, |[b]| (f32::from(b) - 127.5) * scale),
            Scalar::U16 => widen(bytes, values, |b| {
                (f32::from(u16::from_le_bytes(b)) - 32767.5) * scale
            }),
            Scalar::U32 => widen(bytes, values, |b| {
                (f64::from(u32::from_le_bytes(b)) - 2_147_483_647.5) as f32 * scale
            }),
        }
        if self.real {
            for n in (0..count).rev() {
                (values[2 * n], values[2 * n + 1]) = (values[n], 0.0);
            }
        }
    }

    /// Converts to a complex format, and counts the samples that lay beyond full scale.
    pub(super) fn encode(self, samples: &[C32], bytes: &mut Vec<u8>) -> u64 {
        bytes.resize(samples.len() * self.sample_bytes(), 0);
        let values: &[f32] = bytemuck::cast_slice(samples);
        let full = self.full_scale() as f32;
        let signed = |x: f32| (x * full + 0.5f32.copysign(x)).clamp(-full, full - 1.0) as i32;
        // Truncating x + 1/2 rounds, so the codes are centred on full scale less 1/2.
        let unsigned =
            |x: f32| (if x.is_nan() { 1.0 } else { f64::from(x) + 1.0 }) * f64::from(full);
        match self.scalar {
            Scalar::F32 => narrow(values, bytes, f32::to_le_bytes),
            Scalar::F64 => narrow(values, bytes, |x| f64::from(x).to_le_bytes()),
            Scalar::S8 => narrow(values, bytes, |x| [signed(x) as u8]),
            Scalar::S12 => {
                for (word, x) in bytes.chunks_exact_mut(3).zip(samples) {
                    word.copy_from_slice(
                        &(signed(x.re) & 0xfff | signed(x.im) << 12).to_le_bytes()[..3],
                    );
                }
            }
            Scalar::S16 => narrow(values, bytes, |x| {
                (signed(x) as u16 & u16::MAX >> self.spare_bits).to_le_bytes()
            }),
            Scalar::S24 => narrow(values, bytes, |x| {
                let [a, b, c, _] = signed(x).to_le_bytes();
                [a, b, c]
            }),
            Scalar::S32 => narrow(values, bytes, |x| signed(x).to_le_bytes()),
            Scalar::S64 => narrow(values, bytes, |x| ((x * full) as i64).to_le_bytes()),
            Scalar::U8 => narrow(values, bytes, |x| [unsigned(x) as u8]),
            Scalar::U16 => narrow(values, bytes, |x| (unsigned(x) as u16).to_le_bytes()),
            Scalar::U32 => narrow(values, bytes, |x| (unsigned(x) as u32).to_le_bytes()),
        }
        self.swap_if_big_endian(bytes);
        if self.is_float() {
            return 0;
        }
        let beyond = |x: &&C32| x.re.abs().max(x.im.abs()) > 1.0;
        samples.iter().filter(beyond).count() as u64
    }

    /// The code that stands for 1, in an integer format.
    pub(super) fn full_scale(self) -> f64 {
        (1u64 << (self.bits() - 1)) as f64
    }

    /// The bits of I or Q.
    pub(super) fn bits(self) -> usize {
        match self.scalar {
            Scalar::S12 => 12,
            _ => 8 * self.width() - usize::from(self.spare_bits),
        }
    }

    fn swap_if_big_endian(self, bytes: &mut [u8]) {
        if self.big_endian {
            bytes
                .chunks_exact_mut(self.width())
                .for_each(<[u8]>::reverse);
        }
    }
}

fn widen<const N: usize>(bytes: &[u8], values: &mut [f32], convert: impl Fn([u8; N]) -> f32) {
    for (value, &word) in values.iter_mut().zip(bytes.as_chunks().0) {
        *value = convert(word);
    }
}

fn narrow<const N: usize>(values: &[f32], bytes: &mut [u8], convert: impl Fn(f32) -> [u8; N]) {
    for (word, &value) in bytes.as_chunks_mut().0.iter_mut().zip(values) {
        *word = convert(value);
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let lower = text.trim().to_ascii_lowercase().replace('-', "_");
        if let Some(&(_, format)) = ALIASES.iter().find(|(alias, _)| *alias == lower) {
            return Ok(format);
        }
        let name = lower.strip_suffix("_le").or(lower.strip_suffix("_be"));
        let name = name.unwrap_or(&lower);
        let name = name.replacen("ci", "cs", 1).replacen("ri", "rs", 1);
        let number_type = name.strip_prefix(['c', 'r']);
        let is_plain = name.starts_with('c') && !lower.ends_with("_be");
        let exists = |format: Format| is_plain || format.scalar != Scalar::S12;
        let Some(&(_, mut format)) = NAMES
            .iter()
            .find(|(n, format)| Some(&n[1..]) == number_type && exists(*format))
        else {
            return settings::choose("sample format", text, &NAMES);
        };
        format.real = name.starts_with('r');
        Ok(if lower.ends_with("_be") {
            format.big_endian()
        } else {
            format
        })
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shape = if self.real { 'r' } else { 'c' };
        let kind = match (self.is_float(), self.is_unsigned()) {
            (true, _) => 'f',
            (_, true) => 'u',
            _ => 's',
        };
        let order = if self.big_endian { "_be" } else { "" };
        let word = if self.spare_bits > 0 { "in16" } else { "" };
        write!(f, "{shape}{kind}{}{word}{order}", self.bits())
    }
}

impl Serialize for Format {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Format {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        name.parse().map_err(serde::de::Error::custom)
    }
}
