//! WAV and RF64 headers.
//!
//! Recorders that crash or stream leave the lengths unset, and plain WAV wraps them at 4 GiB, so
//! a length counts only if the file's end or another chunk is found where it points.

use super::format::Scalar;
use super::input::Input;
use super::name::Label;
use super::source::{Source, field};
use super::{Evidence, Format};
use crate::{Error, Result};

const MAX_CHUNKS: usize = 1024;
/// No more of a chunk than this is ever needed.
const CHUNK_PEEK: usize = 4096;
const MAX_CHANNELS: u64 = 64;
const PCM: u16 = 1;
const FLOAT: u16 = 3;
const EXTENSIBLE: u16 = 0xfffe;
const UNSET: u32 = u32::MAX;

/// The format tag, and what it means at each width.
const ENCODINGS: [(u16, Scalar); 6] = [
    (PCM, Scalar::U8),
    (PCM, Scalar::S16),
    (PCM, Scalar::S24),
    (PCM, Scalar::S32),
    (FLOAT, Scalar::F32),
    (FLOAT, Scalar::F64),
];

pub(super) const WRONG_LENGTH: &str = "the WAV header's length is wrong; reading to the end";

pub(super) fn has_magic(head: &[u8]) -> bool {
    matches!(
        head.first_chunk(),
        Some(b"RIFF" | b"RF64" | b"BW64" | b"RIFX")
    )
}

#[derive(Default)]
struct Chunks {
    fmt: Option<Vec<u8>>,
    /// The true length of the data, from RF64's `ds64`.
    long_length: Option<u64>,
    data_start: Option<u64>,
}

/// Reads the header, and leaves the input at the first sample.
pub(super) fn open(mut source: Source, format: Option<Format>) -> Result<Source> {
    let head = source.input.peek(12, 12)?;
    if head.get(8..) != Some(b"WAVE") || head.starts_with(b"RIFX") {
        let problem = "a RIFF file that is cut short, big-endian or not WAV";
        return Err(source.input.refuse(problem));
    }
    source.input.skip(12)?;
    let chunks = walk(&mut source)?;
    let missing = |name| {
        source
            .input
            .refuse(format!("the WAV file has no `{name}` chunk"))
    };
    let fmt = chunks.fmt.ok_or_else(|| missing("fmt"))?;
    let start = chunks.data_start.ok_or_else(|| missing("data"))?;
    describe(&mut source, &fmt, format).map_err(|problem| source.input.refuse(problem))?;
    source.input.go_to(start)?;
    Ok(source)
}

fn walk(source: &mut Source) -> Result<Chunks> {
    let mut chunks = Chunks::default();
    for _ in 0..MAX_CHUNKS {
        let header = source.input.peek(8, 8)?;
        let (Some(&id), Some(mut size)) = (header.first_chunk(), field(header, 4, 4)) else {
            return Ok(chunks);
        };
        source.input.skip(8)?;
        let start = source.input.position();
        if &id == b"data" && chunks.data_start.is_none() {
            chunks.data_start = Some(start);
            size = chunks
                .long_length
                .filter(|_| size == u64::from(UNSET))
                .unwrap_or(size);
            if !measure_data(source, size)? {
                return Ok(chunks);
            }
        } else {
            let wanted = size.min(CHUNK_PEEK as u64) as usize;
            let body = source.input.peek(wanted, wanted)?;
            match &id {
                b"fmt " if chunks.fmt.is_none() => chunks.fmt = Some(body.to_vec()),
                b"ds64" => chunks.long_length = field(body, 8, 8),
                b"auxi" => source.tuning.frequency = centre_frequency(body),
                _ => {}
            }
        }
        source.input.go_to(start.saturating_add(size))?;
        // Odd chunks are padded with a zero, which some writers forget.
        if size % 2 == 1 && !is_chunk_name(source.input.peek(4, 4)?) {
            source.input.skip(1)?;
        }
    }
    let problem = format!("more than the limit of {MAX_CHUNKS} WAV chunks");
    Err(source.input.refuse(problem))
}

/// Sets where the samples end, and says whether there may be chunks to walk beyond them.
fn measure_data(source: &mut Source, size: u64) -> Result<bool> {
    let end = source.input.position().saturating_add(size);
    let Some(remaining) = source.input.remaining() else {
        // On a pipe the reader checks the length when it gets there.
        source.end = (size != 0 && size != u64::from(UNSET)).then_some(end);
        return Ok(false);
    };
    source.input.go_to(end)?;
    let believable = size <= remaining && ends_after(&mut source.input, 0)?;
    match believable {
        true => source.end = Some(end),
        false => source.warn(WRONG_LENGTH),
    }
    Ok(believable)
}

/// Whether the input's end or another chunk comes `skip` bytes ahead, give or take a pad byte.
pub(super) fn ends_after(input: &mut Input, skip: u64) -> Result<bool> {
    // Samples can spell a name, but seldom with a modest size after it.
    const LARGEST_TRAILING_CHUNK: u64 = 1 << 24;
    let room = input.remaining().unwrap_or(LARGEST_TRAILING_CHUNK);
    let skip = skip as usize;
    let next = input
        .peek(skip + 9, skip + 9)?
        .get(skip..)
        .unwrap_or_default();
    let is_chunk = |header: &[u8]| {
        let fits = |size| size <= room.min(LARGEST_TRAILING_CHUNK);
        has_magic(header) || is_chunk_name(header) && field(header, 4, 4).is_some_and(fits)
    };
    Ok(next.len() <= 1 || is_chunk(next) || next[0] == 0 && is_chunk(&next[1..]))
}

/// Warns if another WAV file lies among the chunks that start `skip` bytes ahead.
pub(super) fn warn_of_another(input: &mut Input, mut skip: u64) -> Result<()> {
    for _ in 0..MAX_CHUNKS {
        input.skip(skip)?;
        if input.peek(1, 1)? == [0] {
            input.skip(1)?;
        }
        let (start, header) = (input.position() + 1, input.peek(8, 8)?);
        if has_magic(header) {
            input.warn(format!("another WAV file follows, and is not read; take it out with `tail -c +{start} FILE > new.wav`"));
            break;
        }
        match field(header, 4, 4) {
            Some(size) => skip = 8 + size,
            None => break,
        }
    }
    Ok(())
}

fn is_chunk_name(bytes: &[u8]) -> bool {
    let fits = |byte: &u8| byte.is_ascii_alphanumeric() || b" _".contains(byte);
    bytes.get(..4).is_some_and(|name| name.iter().all(fits))
}

/// `auxi` holds two times and then the frequency, except in SDR Console's files, where it is XML.
fn centre_frequency(auxi: &[u8]) -> Option<f64> {
    let xml = auxi.iter().take(4).any(|&byte| byte == b'<');
    field(auxi, 32, 4)
        .filter(|&hz| hz > 0 && !xml)
        .map(|hz| hz as f64)
}

fn describe(source: &mut Source, fmt: &[u8], given: Option<Format>) -> Result<(), String> {
    let get = |offset, size| field(fmt, offset, size).ok_or("the WAV `fmt` chunk is cut short");
    let (channels, rate, block, bits) = (get(2, 2)?, get(4, 4)?, get(12, 2)?, get(14, 2)?);
    let tag = match get(0, 2)? as u16 {
        EXTENSIBLE => get(24, 2)? as u16,
        tag => tag,
    };
    match rate {
        0 => source.warn("the WAV header has no sample rate; was the recorder interrupted?"),
        _ => source.tuning.rate = Some(rate as f64),
    }
    let per_signal = if given.is_some_and(|format| format.real) {
        1
    } else {
        2
    };
    if channels > MAX_CHANNELS {
        return Err(format!(
            "more than the limit of {MAX_CHANNELS} WAV channels"
        ));
    }
    source.channels = (channels / per_signal).max(1) as usize;
    if given.is_some() {
        return Ok(());
    }
    if channels == 0 || channels % 2 == 1 {
        return Err(format!(
            "a WAV file of {channels} channel(s), but IQ needs two; is it demodulated audio? \
             For a real signal give 'format', such as rs16"
        ));
    }
    // 12 or 24 bits may sit in a wider word.
    let padded = block / channels;
    let width = if (bits.div_ceil(8)..=4).contains(&padded) {
        padded
    } else {
        bits.div_ceil(8)
    };
    let mut formats = ENCODINGS
        .iter()
        .map(|&(tag, scalar)| (tag, Format::complex(scalar)));
    let (_, format) = formats
        .find(|&(known, format)| known == tag && format.width() as u64 == width)
        .ok_or(format!(
            "WAV encoding {tag} with {bits} bits is not supported; use PCM or float"
        ))?;
    source.label = Some(Label::new(format, Evidence::Metadata));
    Ok(())
}

/// A header of fixed size, which becomes RF64 in place if the data outgrows plain WAV.
#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    tag: u16,
    format: Format,
    rate: u32,
}

impl Header {
    pub fn new(format: Format, rate: Option<f64>) -> Result<Self> {
        let encoding = ENCODINGS
            .iter()
            .find(|&&(_, scalar)| format == Format::complex(scalar));
        let Some(&(tag, _)) = encoding else {
            return Err(Error::setting(format!(
                "WAV cannot hold {format}; use 'out_format' cu8, cs16, cs24, cs32, cf32 or cf64"
            )));
        };
        let Some(rate) = rate.filter(|rate| (1.0..=u32::MAX.into()).contains(rate)) else {
            return Err(Error::setting(
                "a WAV file needs a sample rate, from 1 to 4.29G: give 'rate'",
            ));
        };
        if rate.fract() != 0.0 {
            tracing::warn!("WAV rounds the rate of {rate} S/s to a whole number; SigMF does not");
        }
        let rate = rate.round() as u32;
        Ok(Self { tag, format, rate })
    }

    /// The header for this many samples, or for a stream of unknown length.
    pub fn bytes(self, samples: Option<u64>) -> Vec<u8> {
        const AFTER_RIFF_SIZE: u64 = 72;
        let block = self.format.sample_bytes() as u16;
        let data = samples.map(|samples| samples * u64::from(block));
        let riff = data.map(|data| data + AFTER_RIFF_SIZE);
        let long = riff.is_some_and(|riff| riff >= UNSET.into());
        let short = |size: Option<u64>| size.filter(|_| !long).map_or(UNSET, |size| size as u32);
        let wide = |size: Option<u64>| size.filter(|_| long).unwrap_or(0).to_le_bytes();
        let parts: [&[u8]; 19] = [
            if long { b"RF64" } else { b"RIFF" },
            &short(riff).to_le_bytes(),
            b"WAVE",
            if long { b"ds64" } else { b"JUNK" },
            &28u32.to_le_bytes(),
            &wide(riff),
            &wide(data),
            &wide(samples),
            &[0; 4],
            b"fmt ",
            &16u32.to_le_bytes(),
            &self.tag.to_le_bytes(),
            &2u16.to_le_bytes(),
            &self.rate.to_le_bytes(),
            &self.rate.saturating_mul(block.into()).to_le_bytes(),
            &block.to_le_bytes(),
            &(4 * block).to_le_bytes(),
            b"data",
            &short(data).to_le_bytes(),
        ];
        parts.concat()
    }
}
