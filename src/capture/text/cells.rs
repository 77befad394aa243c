//! The cells of one line of a table, and the numbers in them.

use crate::dsp::C32;

/// In the order in which they are tried. The comma comes last, as it may be a decimal mark.
pub(super) const SEPARATORS: [char; 5] = [';', '\t', '|', ' ', ','];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Number {
    Real(f64),
    Complex(C32),
}

/// The cells, without the marks around them. Separators inside quotes or brackets do not count,
/// and nor do empty cells at either end or a run of spaces.
pub(super) fn split(line: &str, separator: char) -> impl Iterator<Item = &str> {
    let (mut quoted, mut bracketed) = (false, false);
    let separates = move |c: char| {
        quoted ^= c == '"';
        bracketed = c == '(' || bracketed && c != ')';
        c == separator && !quoted && !bracketed
    };
    let line = line.trim_matches(|c: char| c == separator || c.is_whitespace());
    let cells = line
        .split(separates)
        .map(|cell| cell.trim_matches(|c: char| c.is_whitespace() || "\"'[]\u{200b}".contains(c)));
    cells.filter(move |cell| separator != ' ' || !cell.is_empty())
}

/// Reads `1.5`, `1,5`, MATLAB's `1.5 - 2i`, Python's `(1.5-2j)`, or C++'s `(1.5,-2)`.
pub(super) fn number(cell: &str) -> Option<Number> {
    if let Some(value) = real(cell) {
        return Some(Number::Real(value));
    }
    let inner = cell.strip_prefix('(').and_then(|c| c.strip_suffix(')'));
    let (re, im) = match inner
        .unwrap_or(cell)
        .trim()
        .strip_suffix(['i', 'j', 'I', 'J'])
    {
        Some(sum) => {
            // Old versions of NumPy write `1+-2j`.
            let sum = sum
                .trim_end_matches('*')
                .replace(' ', "")
                .replace("+-", "-");
            let is_sign = |&at: &usize| matches!(sum.as_bytes()[at - 1..=at], [before, b'+' | b'-'] if before | 0x20 != b'e');
            match (1..sum.len()).rfind(is_sign) {
                Some(at) => (real(&sum[..at])?, real(&sum[at..])?),
                None => (0.0, real(&sum)?),
            }
        }
        None => {
            let (re, im) = inner?.split_once(',')?;
            (real(re.trim())?, real(im.trim())?)
        }
    };
    Some(Number::Complex(C32::new(re as f32, im as f32)))
}

fn real(text: &str) -> Option<f64> {
    text.parse().ok().or_else(|| {
        let has_fraction = |(_, after): (&str, &str)| after.starts_with(|c: char| c.is_numeric());
        // A typeset minus, and a decimal comma.
        let plain = text.replace('\u{2212}', "-").replace(',', ".");
        let whole = text.split_once(',').is_none_or(has_fraction);
        plain.parse().ok().filter(|_| whole)
    })
}

/// Whether `cell` may be a whole number with its thousands set apart, as `1,234` or `-12.345`.
pub(super) fn is_grouped(cell: &str) -> bool {
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let parts = cell.trim_start_matches(['-', '+']).split_once(['.', ',']);
    parts.is_some_and(|(high, low)| {
        let high_fits = (1..=3).contains(&high.len()) && !high.starts_with('0');
        high_fits && low.len() == 3 && digits(high) && digits(low)
    })
}
