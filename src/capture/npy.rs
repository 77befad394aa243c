//! NumPy's `.npy`: a Python dictionary that describes an array, and then its memory.

use serde::Deserialize;

use super::format::Scalar;
use super::input::{Decoder, Input};
use super::name::Label;
use super::source::{Chain, Link, Source, field};
use super::{Evidence, Format};
use crate::Result;
use crate::settings::quoted;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy's own limit.
const MAX_HEADER_BYTES: u64 = 10_000;
/// A complex array whose fastest axis is no longer than this holds so many signals side by side.
const MAX_SIGNALS: u64 = 16;
const RESAVE: &str = "save it again with `np.save(name, (i + 1j * q).astype(np.complex64))`";

#[derive(Clone, Deserialize)]
struct Header {
    descr: String,
    fortran_order: bool,
    shape: Vec<u64>,
}

impl Header {
    /// The dictionary holds only strings, booleans and a tuple, so respelt it is JSON.
    fn parse(text: &[u8]) -> Option<Self> {
        let mut json: String = str::from_utf8(text).ok()?.split_whitespace().collect();
        for (python, respelt) in [
            ("'", "\""),
            ("(", "["),
            (")", "]"),
            // Python 2 wrote lengths as `100L`.
            ("L", ""),
            (",]", "]"),
            (",}", "}"),
            ("True", "true"),
            ("False", "false"),
        ] {
            json = json.replace(python, respelt);
        }
        serde_json::from_str(&json).ok()
    }

    /// The format of a pair of its numbers, and whether one element is such a pair.
    fn format(&self) -> Option<(Format, bool)> {
        let (order, kind) = self.descr.split_at_checked(1)?;
        let format = Format::complex(match kind {
            "c8" | "f4" => Scalar::F32,
            "c16" | "f8" => Scalar::F64,
            "i1" => Scalar::S8,
            "i2" => Scalar::S16,
            "i4" => Scalar::S32,
            "i8" => Scalar::S64,
            "u1" => Scalar::U8,
            "u2" => Scalar::U16,
            "u4" => Scalar::U32,
            _ => return None,
        });
        let big_endian = (order == ">").then(|| format.big_endian());
        Some((big_endian.unwrap_or(format), kind.starts_with('c')))
    }

    fn bytes(&self) -> u64 {
        let element = self.format().map_or(0, |(format, complex)| {
            format.width() << usize::from(complex)
        });
        (self.shape.iter()).fold(element as u64, |bytes, &n| bytes.saturating_mul(n))
    }

    /// The lengths of the axes that are not 1, from the slowest in memory to the fastest.
    fn axes(&self) -> Vec<u64> {
        let mut axes: Vec<u64> = self.shape.iter().copied().filter(|&n| n != 1).collect();
        if self.fortran_order {
            axes.reverse();
        }
        axes
    }
}

/// Calling `np.save` again on an open file adds an array. This is the first one's header.
impl Chain for Header {
    fn next(&mut self, input: &mut Input) -> Result<Link> {
        let (at, rest) = (
            input.position(),
            input.peek(MAGIC.len(), MAGIC.len())?.to_vec(),
        );
        let next = (rest == MAGIC).then(|| read_header(input).ok()).flatten();
        let is_alike = |next: &Self| {
            (&next.descr, next.fortran_order, next.shape.get(1..))
                == (&self.descr, self.fortran_order, self.shape.get(1..))
                || next.descr == self.descr && next.axes().len().max(self.axes().len()) <= 1
        };
        let next = next.filter(is_alike);
        if next.is_none() && !rest.is_empty() {
            input.warn(format!(
                "what follows byte {at} is no array like the first, and is not read"
            ));
        }
        Ok(Link {
            is_last: next.is_none(),
            end: Some(
                input
                    .position()
                    .saturating_add(next.map_or(0, |next| next.bytes())),
            ),
            ..Link::default()
        })
    }
}

/// Reads the header, and leaves the input at the first sample.
pub(super) fn open(mut source: Source, given: Option<Format>) -> Result<Source> {
    let header = read_header(&mut source.input)?;
    let Some((format, complex)) = header.format() else {
        let problem = format!("a NumPy array of {}; {RESAVE}", quoted(&header.descr));
        return Err(source.input.refuse(problem));
    };
    (source.label, source.certain) = (Some(Label::new(format, Evidence::Metadata)), true);
    if format.scalar == Scalar::S64 {
        // Python's plain integers, which have no full scale.
        source.scale = format.full_scale() as f32;
    }
    let bytes = header.bytes();
    if source.input.remaining().is_some_and(|left| left < bytes) {
        source.warn("the array is cut short; reading what there is");
    }
    source.end = Some(source.input.position().saturating_add(bytes));
    let may_go_on = source.input.remaining().is_none_or(|left| left > bytes);
    source.chain = may_go_on.then(|| Box::new(header.clone()) as _);
    match (complex, &header.axes()[..]) {
        (true, [] | [_]) | (false, [2] | [_, 2]) => {}
        (true, &[_, signals @ 1..=MAX_SIGNALS]) => source.channels = signals as usize,
        (true, [.., _]) | (false, [_, .., 2]) if !header.fortran_order => {
            source.warn("reading the array's rows one after another");
        }
        (false, [2, _]) if source.input.remaining() >= Some(bytes) => {
            source.input = (source.input).through(|input| Ok(Planes::new(input, format, bytes)))?;
            if may_go_on {
                source.warn(format!(
                    "more follows the array, and is not read; join them, and {RESAVE}"
                ));
            }
            (source.end, source.chain) = (None, None);
        }
        (false, [2, _]) => {
            let problem =
                format!("its I and Q lie apart, which takes a whole plain file; {RESAVE}");
            return Err(source.input.refuse(problem));
        }
        _ if given.is_some() => {}
        (false, [_]) => {
            let real = Format {
                real: true,
                ..format
            };
            return Err(source.input.refuse(format!(
                "a NumPy array of real numbers; give 'format' {format} if I and Q take turns, \
                 or {real} if the signal is real"
            )));
        }
        _ => {
            let problem = format!("a NumPy array of shape {:?}; {RESAVE}", header.shape);
            return Err(source.input.refuse(problem));
        }
    }
    Ok(source)
}

fn read_header(input: &mut Input) -> Result<Header> {
    // After the magic come two bytes of version, and the header's length in two bytes or four.
    let head = input.peek(12, 12)?;
    let size = if head.get(6) == Some(&1) { 2 } else { 4 };
    let length = field(head, 8, size).unwrap_or(0);
    if length > MAX_HEADER_BYTES {
        let problem = format!("the NumPy header is over the limit of {MAX_HEADER_BYTES} bytes");
        return Err(input.refuse(problem));
    }
    input.skip(8 + size as u64)?;
    let header = Header::parse(input.peek(length as usize, length as usize)?);
    input.skip(length)?;
    header.ok_or_else(|| input.refuse(format!("a damaged or structured NumPy array; {RESAVE}")))
}

/// Interleaves all the I with all the Q after it, which is how `np.array([i, q]).T` is stored.
struct Planes {
    input: Input,
    width: usize,
    plane_bytes: u64,
    /// Where the next I lies, and where the last one ends.
    next: u64,
    end: u64,
    ready: std::collections::VecDeque<u8>,
}

impl Planes {
    fn new(input: Input, format: Format, bytes: u64) -> Self {
        Self {
            width: format.width(),
            plane_bytes: bytes / 2,
            next: input.position(),
            end: input.position() + bytes / 2,
            ready: Default::default(),
            input,
        }
    }
}

impl Decoder for Planes {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        if self.ready.is_empty() {
            let count = (self.end - self.next).min(1 << 16) as usize;
            self.input.go_to(self.next)?;
            let i = self.input.peek(count, count)?.to_vec();
            self.input.go_to(self.next + self.plane_bytes)?;
            let q = self.input.peek(count, count)?;
            for (i, q) in i.chunks(self.width).zip(q.chunks(self.width)) {
                self.ready.extend(i.iter().chain(q));
            }
            self.next += count as u64;
        }
        Ok(std::io::Read::read(&mut self.ready, buffer).unwrap_or(0))
    }
}
