//! The files of GNU Radio's File Meta Sink: segments, each with a header before it or in `NAME.hdr`.
//!
//! The sink starts a segment at every stream tag, and after a set number of samples.

mod pmt;

use std::path::{Path, PathBuf};

use super::format::Scalar;
use super::input::Input;
use super::name::Label;
use super::source::{Chain, Link, Source, is_rate};
use super::{Evidence, Format};
use crate::Result;
use pmt::{Parser, Value};

pub(super) const DETACHED: &str = "hdr";
/// The fixed part of a header. A dictionary of other tags may follow it.
const FIXED_BYTES: usize = 149;
const MAX_HEADER_BYTES: u64 = 1 << 20;

pub(super) fn has_magic(head: &[u8]) -> bool {
    pmt::starts_dictionary(head) && head.windows(4).any(|key| key == b"strt")
}

/// The file of headers that describes `data`, if there is one.
pub(super) fn detached_headers(data: &Path) -> Option<(PathBuf, Input)> {
    let path = data.with_added_extension(DETACHED);
    let mut headers = path.is_file().then(|| Input::open(&path))?.ok()?;
    has_magic(headers.peek(FIXED_BYTES, FIXED_BYTES).ok()?).then_some((path, headers))
}

/// Reads the headers up to the first sample, and leaves the input there.
pub(super) fn open(mut source: Source, detached: Option<(PathBuf, Input)>) -> Result<Source> {
    let (path, detached) = detached.unzip();
    source.files.extend(path);
    let mut headers = Headers {
        detached,
        last: None,
        elapsed: 0.0,
    };
    source.end = Some(source.input.position());
    while source.end == Some(source.input.position()) {
        source.end = headers.next(&mut source.input)?.end;
    }
    let Some(first) = headers.last else {
        return Err(source.input.refuse("its GNU Radio header is cut short"));
    };
    source.label = Some(Label::new(first.format, Evidence::Metadata));
    (source.tuning.rate, source.tuning.frequency) = (first.rate, first.frequency);
    source.chain = Some(Box::new(headers));
    Ok(source)
}

#[derive(Clone, Copy, Debug)]
struct Header {
    format: Format,
    rate: Option<f64>,
    frequency: Option<f64>,
    /// Whole seconds, and their fraction.
    time: (f64, f64),
    data_bytes: u64,
}

impl Header {
    /// Reads one, unless the input ends first.
    fn read(input: &mut Input) -> Result<Option<Self>> {
        let fixed = input.peek(FIXED_BYTES, FIXED_BYTES)?;
        if fixed.len() < FIXED_BYTES {
            return Ok(None);
        }
        let mut length = None;
        Parser(fixed).dictionary(|key, value| {
            if let (b"strt", Value::Number(bytes)) = (key, value) {
                length = Some(bytes as u64).filter(|&bytes| bytes >= FIXED_BYTES as u64);
            }
        });
        let header = match length {
            Some(length) if length > MAX_HEADER_BYTES => {
                let limit = MAX_HEADER_BYTES >> 20;
                let problem = format!("a GNU Radio header is over the limit of {limit} MiB");
                return Err(input.refuse(problem));
            }
            Some(length) => Self::parse(input.peek(length as usize, length as usize)?),
            None => None,
        };
        let at = input.position();
        input.skip(length.unwrap_or(0))?;
        let damaged = || input.refuse(format!("the GNU Radio header at byte {at} is damaged"));
        header.map(Some).ok_or_else(damaged)
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        const KEYS: [&str; 6] = ["type", "cplx", "size", "bytes", "rx_rate", "rx_freq"];
        let (mut numbers, mut time) = ([None; KEYS.len()], (0.0, 0.0));
        let mut visit = |key: &[u8], value| match value {
            Value::Time(whole, fraction) if key == b"rx_time" => time = (whole, fraction),
            Value::Number(number) => {
                if let Some(index) = KEYS.iter().position(|known| known.as_bytes() == key) {
                    numbers[index] = Some(number);
                }
            }
            _ => {}
        };
        let mut parser = Parser(bytes);
        parser.dictionary(&mut visit)?;
        // The samples can be found without the other tags, so one that cannot be read is no fault.
        parser.dictionary(&mut visit);
        let [kind, complex, size, data_bytes, rate, frequency] = numbers;
        // In `gr_file_types`, 3 is `long`, which GNU Radio's own tools read as 32 bits.
        let mut format = Format::complex(match kind? as u32 {
            0 => Scalar::S8,
            1 => Scalar::S16,
            2 | 3 => Scalar::S32,
            4 => Scalar::S64,
            5 => Scalar::F32,
            6 => Scalar::F64,
            _ => return None,
        });
        // A vector of two shorts is how a USRP's samples are usually declared.
        format.real = complex? == 0.0 && size? != format.sample_bytes() as f64;
        Some(Self {
            format,
            rate: rate.filter(|&rate| is_rate(rate)),
            frequency: frequency.filter(|hz| hz.is_finite()),
            time,
            data_bytes: data_bytes? as u64,
        })
    }

    fn samples(&self) -> f64 {
        (self.data_bytes / self.format.sample_bytes() as u64) as f64
    }
}

struct Headers {
    detached: Option<Input>,
    last: Option<Header>,
    /// How many samples the time of `last` is behind its first sample.
    elapsed: f64,
}

impl Headers {
    /// The samples lost between two segments, or 0 for a break of unknown length.
    ///
    /// Only a radio's `rx_time` tag is news. At any other tag the sink repeats the last time, and
    /// at the end of a full segment it adds that segment's length to it, so its times fall behind.
    fn gap(&mut self, last: &Header, next: &Header) -> Option<u64> {
        let seconds = (next.time.0 - last.time.0) + (next.time.1 - last.time.1);
        let step = (seconds * last.rate?).round();
        let behind = self.elapsed + last.samples() - step;
        if step == 0.0 || step == last.samples() {
            self.elapsed = behind;
            return None;
        }
        self.elapsed = 0.0;
        // A clock that is set, or leaps absurdly, tells of a break but not of its length.
        (behind != 0.0).then(|| u32::try_from(-behind as i64).map_or(0, u64::from))
    }
}

impl Chain for Headers {
    fn next(&mut self, input: &mut Input) -> Result<Link> {
        let Some(next) = Header::read(self.detached.as_mut().unwrap_or(input))? else {
            // What is left of a header that was cut short is no samples.
            if self.detached.is_none() && !input.peek(1, 1)?.is_empty() {
                input.warn("it is cut short inside a header");
                input.skip(FIXED_BYTES as u64)?;
            }
            return Ok(Link::default());
        };
        let mut link = Link {
            end: Some(input.position().saturating_add(next.data_bytes)),
            frequency: next.frequency,
            ..Link::default()
        };
        if let Some(last) = self.last.replace(next) {
            if next.format != last.format {
                return Err(input.refuse("its GNU Radio headers disagree on the sample type"));
            }
            if next.rate != last.rate && last.data_bytes > 0 {
                input.warn("the sample rate changes part-way; it is all read at the first");
            }
            let retuned = next.frequency != last.frequency && last.frequency.is_some();
            link.gap = self.gap(&last, &next).or(retuned.then_some(0));
        }
        // A length is filled in when its segment ends, so a flowgraph that was killed leaves a 0.
        let unset = next.data_bytes == 0 && self.detached.is_none();
        if unset && !pmt::starts_dictionary(input.peek(4, 4)?) {
            link.end = None;
        }
        Ok(link)
    }
}
