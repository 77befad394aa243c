//! Results as a table and as CSV, a line at a time so that they can be shown as they come.

use super::experiment::plain;
use super::{Experiment, Metric, Point};

const ERROR_RATES: [Metric; 3] = [Metric::Ber, Metric::Ser, Metric::Fer];
const FIGURES: [Metric; 9] = [
    Metric::Evm,
    Metric::Papr,
    Metric::PaprUnclipped,
    Metric::Leakage,
    Metric::TonesRight,
    Metric::Rate,
    Metric::Time,
    Metric::Required,
    Metric::ClipRatio,
];
/// Further points of the PAPR's distribution, for the CSV.
const PAPR_SHARES: [f64; 3] = [1e-1, 1e-2, 1e-4];
const MISSING: &str = "-";

impl Experiment {
    /// The title and the column names of a table of the experiment's metrics.
    pub fn table_header(&self) -> String {
        let cells = self.metrics.iter().map(|&metric| {
            let name = metric.names().0;
            if metric.is_error_rate() {
                rate_cells([name, "95% interval", "errors", "of"])
            } else {
                figure_cell(metric, name)
            }
        });
        let columns = self.line("curve", &self.axis, cells);
        format!("{}\n\n{columns}", self.title)
    }

    /// A point's line in that table.
    pub fn table_row(&self, point: &Point) -> String {
        let cells = self.metrics.iter().map(|&metric| table_cell(point, metric));
        let value = plain(&self.values[point.step]);
        self.line(&self.labels[point.curve], &value, cells)
    }

    /// The first line of a CSV file, which holds every metric.
    pub fn csv_header(&self) -> String {
        let axis = if self.axis.is_empty() {
            "axis"
        } else {
            &self.axis
        };
        let mut names = vec!["curve".to_owned(), quoted(axis)];
        for name in ERROR_RATES.map(|metric| metric.names().0) {
            let parts = ["", "_low", "_high", "_errors", "_trials"];
            names.extend(parts.map(|part| format!("{name}{part}")));
        }
        names.extend(FIGURES.map(|metric| metric.names().0.to_owned()));
        names.extend(PAPR_SHARES.map(|share| format!("papr_at_{share:e}_db")));
        names.join(",")
    }

    /// A point's line in that file. What was not measured is empty.
    pub fn csv_row(&self, point: &Point) -> String {
        let number = |value: Option<f64>| value.map_or(String::new(), |v| (v as f32).to_string());
        let value = plain(&self.values[point.step]);
        let mut cells = vec![quoted(&self.labels[point.curve]), quoted(&value)];
        for count in ERROR_RATES.iter().filter_map(|&metric| point.count(metric)) {
            let (low, high) = count.interval().unzip();
            cells.extend([count.rate(), low, high].map(number));
            cells.extend([count.errors(), count.trials()].map(|n| n.to_string()));
        }
        cells.extend(FIGURES.map(|metric| number(point.value(metric))));
        cells.extend(PAPR_SHARES.map(|share| number(point.papr(Metric::Papr, share))));
        cells.join(",")
    }

    fn line(&self, label: &str, value: &str, cells: impl Iterator<Item = String>) -> String {
        let width = |text: &str| text.chars().count();
        let labels = self.labels.iter().map(|label| width(label));
        let values = self.values.iter().map(|value| width(&plain(value)));
        let label_width = labels.fold(width("curve"), usize::max).min(80);
        let value_width = values.fold(width(&self.axis), usize::max).min(80);
        let start = format!("{label:label_width$}  {value:>value_width$}");
        cells.fold(start, |line, cell| line + "  " + &cell)
    }
}

fn table_cell(point: &Point, metric: Metric) -> String {
    let Some(count) = point.count(metric) else {
        let precise = matches!(metric, Metric::TonesRight | Metric::Rate);
        let digits = if precise { 4 } else { 2 };
        let text = match point.value(metric) {
            Some(f64::INFINITY) => "not met".to_owned(),
            Some(value) => format!("{value:.digits$}"),
            None => MISSING.to_owned(),
        };
        return figure_cell(metric, &text);
    };
    match count.rate().zip(count.interval()) {
        Some((rate, (low, high))) => rate_cells([
            &format!("{rate:.2e}"),
            &format!("{low:.1e}..{high:.1e}"),
            &count.errors().to_string(),
            &count.trials().to_string(),
        ]),
        None => rate_cells([MISSING; 4]),
    }
}

fn rate_cells([rate, interval, errors, trials]: [&str; 4]) -> String {
    format!("{rate:>8}  {interval:>14}  {errors:>7}  {trials:>9}")
}

fn figure_cell(metric: Metric, text: &str) -> String {
    format!("{text:>0$}", metric.names().0.len().max(8))
}

/// A CSV field, by RFC 4180.
fn quoted(text: &str) -> String {
    if text.contains([',', '"', '\n', '\r']) {
        return format!("\"{}\"", text.replace('"', "\"\""));
    }
    text.to_owned()
}
