//! Working out from a table's first rows which of its cells are the samples.

use super::cells::{self, Number, SEPARATORS};
use crate::capture::Format;
use crate::dsp::C32;
use crate::settings::quoted;

const I_NAMES: [&str; 6] = ["i", "re", "real", "inphase", "in", "idata"];
const Q_NAMES: [&str; 8] = [
    "q",
    "im",
    "imag",
    "imaginary",
    "quadrature",
    "quad",
    "qdata",
    "j",
];
const POLAR_NAMES: [&str; 4] = ["phase", "angle", "arg", "theta"];
/// With fewer rows than this, a column may rise by chance.
const ROWS_OF_AN_INDEX: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Columns {
    Pair {
        i: usize,
        q: usize,
    },
    /// Complex numbers, or the values of a real signal.
    One(usize),
    /// Each cell of a row is a sample.
    Every,
    /// I and Q take turns, whatever the rows.
    Alternating,
}

pub(super) struct Table {
    separator: char,
    columns: Columns,
    width: usize,
}

/// The separator that splits `line` into numbers, if it is a row of samples. Beside a sample, one
/// cell may be something else, such as a time of day.
pub(super) fn separator(line: &str) -> Option<char> {
    let count = |separator| {
        let (mut cells, mut values, mut others) = (0, 0, 0);
        for cell in cells::split(line, separator) {
            cells += 1;
            match cells::number(cell) {
                Some(Number::Real(_)) => values += 1,
                Some(Number::Complex(_)) => values += 2,
                None => others += 1,
            }
        }
        (cells, values, others)
    };
    let rank = |&separator: &char| match count(separator) {
        (2.., _, 0) => Some(0),
        (1, 2, 0) => Some(1),
        (_, 2.., 1) if separator != ' ' => Some(2),
        (1, 1, 0) => Some(3),
        _ => None,
    };
    let ranked = SEPARATORS.iter().filter_map(|c| Some((rank(c)?, *c)));
    ranked.min_by_key(|&(rank, _)| rank).map(|(_, best)| best)
}

impl Table {
    /// `rows` are the first rows of numbers, and `titles` the line above them.
    pub fn new(
        rows: &[&str],
        separator: char,
        titles: &str,
        given: Option<Format>,
    ) -> Result<Self, String> {
        let split = |row| cells::split(row, separator).collect::<Vec<_>>();
        let rows: Vec<Vec<&str>> = rows.iter().copied().map(split).collect();
        check_thousands(&rows)?;
        let width = rows[0].len();
        let column = |at: usize| rows.iter().map(move |row| cells::number(row.get(at)?));
        let is_complex = |&at: &usize| column(at).any(|n| matches!(n, Some(Number::Complex(_))));
        let is_imaginary = |n| matches!(n, Some(Number::Complex(C32 { re: 0.0, .. })));
        // A row number or a time.
        let is_index = |at: usize| {
            let reals = column(at).map_while(|number| match number? {
                Number::Real(value) => Some(value),
                Number::Complex(_) => None,
            });
            let reals: Vec<f64> = reals.collect();
            let rises = reals.len() >= ROWS_OF_AN_INDEX && reals.is_sorted_by(|a, b| a < b);
            rises || column(at).all(|number| number.is_none())
        };
        let signals: Vec<usize> = (0..width).skip_while(|&at| is_index(at)).collect();
        let complex: Vec<usize> = (0..width).filter(is_complex).collect();
        let titles = title_words(titles, separator, width);
        let titled = |names: &[&str]| {
            let is_name = |word: &String| names.contains(&word.as_str());
            titles.iter().rposition(|words| words.iter().any(is_name))
        };
        let columns = match (
            titled(&I_NAMES).zip(titled(&Q_NAMES)),
            &complex[..],
            &signals[..],
        ) {
            // `1.5 -2i` is one number, though a space parts it.
            (_, &[q], _) if q > 0 && separator == ' ' && column(q).all(is_imaginary) => {
                Columns::Pair { i: q - 1, q }
            }
            (_, &[only], _) => Columns::One(only),
            (_, [_, ..], _) if rows.len() == 1 => Columns::Every,
            (Some((i, q)), [], _) if i != q => Columns::Pair { i, q },
            _ if titled(&POLAR_NAMES).is_some() => {
                return Err("its titles speak of a phase; save I and Q instead".into());
            }
            (_, [], &[i, q]) => Columns::Pair { i, q },
            (_, [], _) if width == 1 || rows.len() == 1 => match given {
                Some(format) if format.real => Columns::Every,
                Some(_) => Columns::Alternating,
                None => return Err(ONE_SERIES.into()),
            },
            (_, [], &[only]) if given.is_some_and(|format| format.real) => Columns::One(only),
            (_, [], [_]) => return Err(INDEX_AND_SERIES.into()),
            _ => {
                return Err(format!(
                    "it is text with {width} columns, and which hold the samples is not clear; \
                     keep only those, or title two of them I and Q"
                ));
            }
        };
        Ok(Self {
            separator,
            columns,
            width,
        })
    }

    /// Appends a row's values, I then Q, or says what is wrong with the row.
    pub fn read(&self, row: &str, values: &mut Vec<f32>) -> Result<(), String> {
        let cells: Vec<&str> = cells::split(row, self.separator).collect();
        if cells.len() != self.width {
            let (found, width) = (cells.len(), self.width);
            return Err(format!(
                "has {found} cell(s), where the first row has {width}"
            ));
        }
        let sample = |cell: &str| match cells::number(cell) {
            Some(Number::Real(value)) => Ok(C32::new(value as f32, 0.0)),
            Some(Number::Complex(sample)) => Ok(sample),
            None => Err(format!("holds {}, which is not a number", quoted(cell))),
        };
        match self.columns {
            Columns::Pair { i, q } => {
                let (i, q) = (sample(cells[i])?, sample(cells[q])?);
                values.extend([i.re, q.re + q.im]);
            }
            Columns::One(at) => values.extend(sample(cells[at]).map(|x| [x.re, x.im])?),
            Columns::Every | Columns::Alternating => {
                for cell in cells {
                    let sample = sample(cell)?;
                    values.push(sample.re);
                    values.extend((self.columns == Columns::Every).then_some(sample.im));
                }
            }
        }
        Ok(())
    }
}

const ONE_SERIES: &str = "it is text with one series of real numbers; give 'format' cf32 if I and \
                          Q take turns, or rf32 if the signal is real";
const INDEX_AND_SERIES: &str = "its first column only rises, like a time; if the signal is real \
                                give 'format' rf32, or else title the columns I and Q";

/// The words of each column's title, in lower case. An index column may have none.
fn title_words(line: &str, separator: char, width: usize) -> Vec<Vec<String>> {
    let words = |title: &str| {
        let words = title.split(|c: char| !c.is_alphabetic());
        words.map(str::to_lowercase).collect()
    };
    let mut titles: Vec<_> = cells::split(line, separator).map(words).collect();
    if titles.len() + 1 == width {
        titles.insert(0, Vec::new());
    }
    if titles.len() != width {
        titles.clear();
    }
    titles
}

/// `1,234` beside `987` is a thousand and more, but beside `0,987` it is little more than 1.
fn check_thousands(rows: &[Vec<&str>]) -> Result<(), String> {
    let marked = rows
        .iter()
        .flatten()
        .filter(|cell| cell.contains(['.', ',']));
    let hundreds = |cell: &&str| cell.parse::<i32>().is_ok_and(|n| n.unsigned_abs() >= 100);
    let mut last_column = rows.iter().filter_map(|row| row.last());
    match marked.clone().next() {
        Some(cell) if marked.clone().all(|c| cells::is_grouped(c)) && last_column.any(hundreds) => {
            Err(format!(
                "{} may be a fraction or a whole number; save it with no thousands separators",
                quoted(cell)
            ))
        }
        _ => Ok(()),
    }
}
