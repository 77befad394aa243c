//! Samples as text or CSV, which a decoder turns into `cf32`.

mod cells;
mod lines;
mod table;

use std::collections::VecDeque;
use std::io::Read;

use super::input::{Decoder, Input};
use super::name::Label;
use super::source::Source;
use super::{Evidence, Format};
use crate::{Error, Result};
use lines::{Encoding, Line, Lines};
use table::Table;

pub(super) const EXTENSIONS: [&str; 3] = ["csv", "tsv", "txt"];
/// Lines that may come before the first samples, not counting comments.
const MAX_TITLE_LINES: usize = 200;
/// The table is judged by this many rows, or as many as fill so many bytes.
const OPENING_ROWS: usize = 400;
const OPENING_BYTES: usize = 1 << 20;

/// Whether a file that starts with `head` is text. A file `named` as text needs less proof.
pub(super) fn is_text(head: &[u8], named: bool) -> bool {
    const PROOF: usize = 64;
    let text = Encoding::of(head).decode(head);
    let count = |of: fn(&char) -> bool| text.chars().filter(of).count();
    let (all, ascii) = (count(|_| true), count(char::is_ascii));
    // 16-bit samples beside a steady offset can pass for UTF-16, but not for these letters alone.
    let numeric = count(|&c| c.is_ascii_digit() || " \t,;.+-eij()".contains(c)) == all;
    let tabular = all >= PROOF
        && count(char::is_ascii_alphanumeric) > 0
        && 2 * ascii > all
        && (numeric || text.contains(['\n', '\r']));
    count(|c| c.is_control() && !c.is_whitespace()) == 0 && (named || tabular)
}

/// Finds the table, and leaves the input at its first sample.
pub(super) fn open(mut source: Source, given: Option<Format>) -> Result<Source> {
    source.input = source.input.through(|input| Rows::new(input, given))?;
    source.label = Some(Label::new(Format::CF32, Evidence::Content));
    source.certain = true;
    Ok(source)
}

struct Rows {
    lines: Lines,
    table: Table,
    /// The line above the table. It comes again where files were joined.
    titles: String,
    /// Lines that were read to judge the table.
    opening: VecDeque<Line>,
    ready: VecDeque<u8>,
    /// A bad row, which is reported once the samples before it have been read.
    fault: Option<Error>,
}

impl Rows {
    fn new(input: Input, given: Option<Format>) -> Result<Self> {
        let mut lines = Lines::new(input)?;
        let (mut opening, mut bytes) = (VecDeque::new(), 0);
        while opening.len() < OPENING_ROWS && bytes < OPENING_BYTES {
            let Some(line) = lines.next()? else { break };
            bytes += line.text.len();
            opening.push_back(line);
        }
        let Some((start, separator)) = find_start(opening.make_contiguous()) else {
            return Err(lines.input.refuse(format!(
                "not IQ samples but text, with no table of numbers within the limit of \
                 {MAX_TITLE_LINES} lines"
            )));
        };
        // A first row with one bad cell looks like titles too.
        let is_suspect = |(at, line): (usize, &Line)| {
            let mut cells = cells::split(&line.text, separator);
            let partly = at + 1 == start && cells.any(|cell| cells::number(cell).is_some());
            (partly || table::separator(&line.text).is_some()) && !is_numbering(&line.text)
        };
        if opening.range(..start).enumerate().any(is_suspect) {
            let first = opening[start].number;
            let warning = format!("taking the numbers above line {first} for a heading");
            lines.input.warn(warning);
        }
        let titles = opening.drain(..start).next_back().map(|line| line.text);
        let titles = titles.unwrap_or_default();
        let rows = opening.iter().map(|line| line.text.as_str());
        let rows: Vec<&str> = rows.filter(|&row| row != titles).collect();
        let table = Table::new(&rows, separator, &titles, given);
        Ok(Self {
            table: table.map_err(|problem| lines.input.refuse(problem))?,
            lines,
            titles,
            opening,
            ready: VecDeque::new(),
            fault: None,
        })
    }

    /// Adds the samples of the next row to those that are ready. False is the end.
    fn take_row(&mut self, values: &mut Vec<f32>) -> Result<bool> {
        let Some(line) = self.next_line()? else {
            return Ok(false);
        };
        values.clear();
        match self.table.read(&line.text, values) {
            Ok(()) => self
                .ready
                .extend(values.iter().flat_map(|x| x.to_le_bytes())),
            Err(_) if line.text == self.titles => {}
            // A footer, or a row that was cut short.
            Err(problem) if !line.ended || self.next_line()?.is_none() => {
                let warning = format!("ignoring the last line, which {problem}");
                self.lines.input.warn(warning);
            }
            Err(problem) => return Err(self.lines.refuse(line.number, &problem)),
        }
        Ok(true)
    }

    fn next_line(&mut self) -> Result<Option<Line>> {
        (self.opening.pop_front()).map_or_else(|| self.lines.next(), |line| Ok(Some(line)))
    }
}

/// The first row of the table, and its separator. An instrument's settings, above the table, may
/// be numbers too, so the rows that follow must agree.
fn find_start(lines: &[Line]) -> Option<(usize, char)> {
    const AGREEING_ROWS: usize = 3;
    (0..lines.len().min(MAX_TITLE_LINES + 1)).find_map(|start| {
        let separator = table::separator(&lines[start].text)?;
        let mut rows = lines[start..].iter().take(AGREEING_ROWS);
        let width = |line: &Line| cells::split(&line.text, separator).count();
        let agrees = |line: &Line| {
            table::separator(&line.text).is_some() && width(line) == width(&lines[start])
        };
        let has_fractions = |next: &Line| next.text.contains('.');
        let is_titles =
            is_numbering(&lines[start].text) && lines.get(start + 1).is_some_and(has_fractions);
        (rows.all(agrees) && !is_titles).then_some((start, separator))
    })
}

/// pandas titles the columns of a bare array with their numbers.
fn is_numbering(line: &str) -> bool {
    let numbered = |(n, cell): (usize, &str)| cell.parse() == Ok(n);
    cells::split(line, ',').enumerate().all(numbered)
}

impl Decoder for Rows {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        // From a pipe, the next row may be long in coming.
        let wanted = match self.lines.input.is_live() {
            true => 1,
            false => buffer.len(),
        };
        let (mut values, mut more) = (Vec::new(), self.fault.is_none());
        while more && self.ready.len() < wanted {
            let taken = self.take_row(&mut values);
            more = matches!(taken, Ok(true));
            self.fault = taken.err();
        }
        match self.fault.take_if(|_| self.ready.is_empty()) {
            Some(fault) => Err(fault),
            None => Ok(self.ready.read(buffer).unwrap_or(0)),
        }
    }
}
