//! SDRangel's `.sdriq`: 32 bytes of header, then 16-bit values, or 24-bit values in 32.

use super::name::Label;
use super::source::{Source, field};
use super::{Evidence, Format};
use crate::Result;

pub(super) const EXTENSION: &str = "sdriq";
const HEADER_BYTES: usize = 32;

/// The rate, the frequency, the start time, the bits, four zeros, and a CRC-32 of all those.
struct Header {
    rate: u64,
    frequency: u64,
    bits: u64,
    intact: bool,
}

impl Header {
    fn parse(head: &[u8]) -> Option<Self> {
        Some(Self {
            rate: field(head, 0, 4)?,
            frequency: field(head, 4, 8)?,
            bits: field(head, 20, 4).filter(|bits| matches!(bits, 16 | 24))?,
            intact: field(head, 28, 4)? == u64::from(crc32fast::hash(&head[..28])),
        })
    }
}

/// The format has no magic number. Its CRC serves as one, unless the file is `named` as one.
pub(super) fn has_header(head: &[u8], named: bool) -> bool {
    Header::parse(head).is_some_and(|header| header.intact || named)
}

/// Reads the header, and leaves the input at the first sample.
pub(super) fn open(mut source: Source) -> Result<Source> {
    let Some(header) = Header::parse(source.input.peek(HEADER_BYTES, HEADER_BYTES)?) else {
        return Err(source.input.refuse("it has no SDRangel header"));
    };
    if !header.intact {
        source.warn("the SDRangel header fails its CRC, so its rate and frequency may be wrong");
    }
    let (format, scale) = match header.bits {
        16 => (Format::CS16, 1.0),
        _ => (Format::CS32, 256.0),
    };
    (source.label, source.scale) = (Some(Label::new(format, Evidence::Metadata)), scale);
    let known = |value: u64| (value > 0).then_some(value as f64);
    (source.tuning.rate, source.tuning.frequency) = (known(header.rate), known(header.frequency));
    source.input.skip(HEADER_BYTES as u64)?;
    Ok(source)
}
