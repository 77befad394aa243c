//! Writing numbers with SI prefixes, so that [`number`](super::number) reads them back.

/// `2400000.0` as `2.4 MHz`, or with no `unit` as the flag's value `2.4M`.
pub(crate) fn si(value: f64, unit: &str) -> String {
    let (scale, prefix) = [(1e9, "G"), (1e6, "M"), (1e3, "k")]
        .into_iter()
        .find(|&(scale, _)| value.abs() >= scale)
        .unwrap_or((1.0, ""));
    let space = if unit.is_empty() { "" } else { " " };
    format!("{}{space}{prefix}{unit}", rounded(value / scale, 10))
}

/// To so many significant digits.
pub(crate) fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::number;

    #[test]
    fn what_is_written_reads_back() {
        assert_eq!([si(2.4e6, "Hz"), si(-61.44e6, "")], ["2.4 MHz", "-61.44M"]);
        for value in [0.0, 0.5, 900_001.0, -433.92e6, 5_180_000_001.0] {
            for unit in ["", "Hz", "S/s"] {
                assert_eq!(number(&si(value, unit)).unwrap(), value);
            }
        }
    }
}
