//! The experiment file: one link, the curves that vary it, and the axis along each.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::{Table, Value};

use super::axis_words::axis_words;
use super::link::Link;
use super::run::{Runner, Stop};
use super::{Metric, Point, simulate};
use crate::{Error, Result, settings};

const MAX_POINTS: usize = 4096;

/// A set of links to measure: one for each curve at each value of the axis.
#[derive(Debug)]
pub struct Experiment {
    pub(super) title: String,
    pub(super) metrics: Vec<Metric>,
    /// The first of `keys`, or nothing.
    pub(super) axis: String,
    /// The axis in words, for the plot.
    pub(super) axis_label: String,
    /// The keys that the axis sets.
    keys: Vec<String>,
    pub(super) values: Vec<Value>,
    pub(super) labels: Vec<String>,
    seed: u64,
    stop: Stop,
    /// Curve by curve, each along the axis.
    links: Vec<Link>,
}

/// The file with its types, which places any mistake at its line.
#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
struct File {
    title: Option<String>,
    seed: u64,
    metrics: Vec<Metric>,
    axis: Option<Axis>,
    stop: Stop,
    link: Link,
    curve: Vec<Link>,
}

/// The same file as plain tables, which can be laid over one another.
#[derive(Deserialize, Default)]
#[serde(default)]
struct Layers {
    link: Table,
    curve: Vec<Table>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Axis {
    /// Usually one. Several are all set to each value.
    key: Vec<String>,
    label: Option<String>,
    #[serde(default)]
    values: Vec<Value>,
    from: Option<f64>,
    to: Option<f64>,
    step: Option<f64>,
}

impl Experiment {
    /// Reads an experiment file, and checks that each of its links can run.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::parse(&settings::read(path.as_ref())?, path.as_ref())
    }

    /// As [`Self::load`], for text in memory. Files that it names are looked for beside `origin`.
    pub fn parse(text: &str, origin: &Path) -> Result<Self> {
        let file = settings::parse(text, origin)?;
        let layers = folded(settings::parse(text, origin)?).try_into();
        let layers = layers.map_err(|error: toml::de::Error| Error::setting(error.message()));
        layers
            .and_then(|layers| Self::expand(file, layers, origin))
            .map_err(|error| Error::file(origin, error.to_string()))
    }

    /// The number of points.
    pub fn points(&self) -> usize {
        self.links.len()
    }

    /// Replaces the file's seed.
    pub fn set_seed(&mut self, seed: u64) {
        self.seed = seed;
    }

    /// The waveform and model files that it reads.
    pub fn inputs(&self) -> impl Iterator<Item = PathBuf> {
        self.links.iter().flat_map(Link::files)
    }

    /// Measures point `index`. Its counts do not depend on the number of threads.
    ///
    /// `progress` is told the share of the point that is done. If it breaks, there is no result.
    ///
    /// # Panics
    /// If `index` is not below [`Self::points`].
    pub fn measure(
        &self,
        index: usize,
        threads: NonZeroUsize,
        mut progress: impl FnMut(f64) -> ControlFlow<()>,
    ) -> Result<Option<Point>> {
        let runner = Runner {
            seed: self.seed,
            stop: self.stop,
            threads: threads.get(),
        };
        let link = &self.links[index];
        let measured = match &link.search {
            Some(search) => search.run(link, runner, &mut progress)?,
            None => runner.run(link, &mut progress)?.map(|tally| (tally, None)),
        };
        Ok(measured.map(|(tally, required)| Point {
            curve: index / self.values.len(),
            step: index % self.values.len(),
            tally,
            required,
        }))
    }

    fn expand(file: File, mut layers: Layers, origin: &Path) -> Result<Self> {
        file.stop.check()?;
        let label = file.axis.as_ref().and_then(|axis| axis.label.clone());
        let (keys, values): (Vec<_>, _) = match file.axis {
            Some(axis) => (
                axis.key.iter().map(|key| fold(key)).collect(),
                axis.values()?,
            ),
            None => (Vec::new(), vec![Value::from("")]),
        };
        if layers.curve.is_empty() {
            layers.curve.push(Table::new());
        }
        check_size(layers.curve.len() * values.len())?;
        let name = origin.file_stem().unwrap_or_default().to_string_lossy();
        let axis = keys.first().cloned().unwrap_or_default();
        let mut experiment = Self {
            title: file.title.unwrap_or_else(|| name.into_owned()),
            metrics: file.metrics,
            axis_label: label.unwrap_or_else(|| axis_words(&axis)),
            axis,
            keys,
            values,
            labels: Vec::new(),
            seed: file.seed,
            stop: file.stop,
            links: Vec::new(),
        };
        for curve in layers.curve {
            let mut table = layers.link.clone();
            overlay(&mut table, curve);
            experiment.add_curve(&table, origin.parent().unwrap_or(Path::new("")))?;
        }
        experiment.choose_metrics();
        experiment.warn();
        Ok(experiment)
    }

    fn add_curve(&mut self, table: &Table, folder: &Path) -> Result<()> {
        let mut names = ["label", "baseline", "method"].iter();
        let label = names.find_map(|key| table.get(*key)).map(plain);
        let label = label.unwrap_or_else(|| format!("curve {}", self.labels.len() + 1));
        for value in &self.values {
            let (mut table, mut place) = (table.clone(), format!("`{label}`"));
            for key in &self.keys {
                overlay(&mut table, nested(key, value));
                place += &format!(", {key} = {}", plain(value));
            }
            let link = typed(&table, folder);
            let placed = |error| Error::setting(format!("{place}: {error}"));
            self.links.push(link.map_err(placed)?);
        }
        self.labels.push(label);
        Ok(())
    }

    fn choose_metrics(&mut self) {
        if !self.metrics.is_empty() {
            return;
        }
        self.metrics = if self.links.iter().any(|link| link.search.is_some()) {
            vec![Metric::Required, Metric::ClipRatio, Metric::Leakage]
        } else {
            vec![Metric::Ber, Metric::Evm, Metric::Time]
        };
    }

    /// One warning serves for all the links that overdrive a measured model.
    fn warn(&self) {
        if let Some(warning) = self.links.iter().find_map(Link::warning) {
            tracing::warn!("{warning}");
        }
    }
}

impl Axis {
    fn values(self) -> Result<Vec<Value>> {
        if self.key.is_empty() || self.key.iter().any(|key| key.split('.').count() > 4) {
            return Err(Error::setting("the axis's key must name a key of the link"));
        }
        let (from, to, step) = match (self.from, self.to, self.step, self.values.is_empty()) {
            (None, None, None, false) => return Ok(self.values),
            (Some(from), Some(to), Some(step), true) => (from, to, step),
            _ => {
                return Err(Error::setting(
                    "the axis needs `values`, or `from`, `to` and `step`",
                ));
            }
        };
        let steps = (to - from) / step + 1e-9;
        if !steps.is_finite() || steps < 0.0 {
            return Err(Error::setting(format!(
                "an axis from {from} never reaches {to} in steps of {step}"
            )));
        }
        let count = check_size((steps as usize).saturating_add(1))?;
        // Twelve digits, so that three steps of 0.1 read as 0.3.
        let tidy = |value: f64| format!("{value:.11e}").parse().unwrap_or(value);
        Ok((0..count)
            .map(|n| tidy(from + n as f64 * step).into())
            .collect())
    }
}

fn check_size(points: usize) -> Result<usize> {
    if points > MAX_POINTS {
        return Err(Error::setting(format!(
            "{points} points are more than the limit of {MAX_POINTS} in one experiment"
        )));
    }
    Ok(points)
}

/// The link that a table describes, if it can run.
fn typed(table: &Table, folder: &Path) -> Result<Link> {
    let parsed = settings::parse(&table.to_string(), Path::new(""));
    let mut link: Link = parsed.map_err(|error| match error {
        // The line is one of the merged text, which the user never saw.
        Error::File { problem, .. } => {
            Error::setting(problem.split_once(": ").map_or(&*problem, |(_, rest)| rest))
        }
        other => other,
    })?;
    link.prepare(folder)?;
    simulate::check(&link)?;
    Ok(link)
}

/// A value as a table's cell shows it.
pub(super) fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Float(number) => number.to_string(),
        other => other.to_string(),
    }
}

fn fold(key: &str) -> String {
    key.to_lowercase().replace('-', "_")
}

/// `table` with one spelling for each key, so that a curve's keys replace the link's.
fn folded(table: Table) -> Table {
    fn within(value: Value) -> Value {
        match value {
            Value::Table(table) => folded(table).into(),
            Value::Array(items) => Value::Array(items.into_iter().map(within).collect()),
            other => other,
        }
    }
    let entries = table.into_iter();
    let mut table: Table = entries
        .map(|(key, value)| (fold(&key), within(value)))
        .collect();
    // A lone `[curve]` stands for a list of one.
    if let Some(lone @ Value::Table(_)) = table.get_mut("curve") {
        *lone = Value::Array(vec![lone.clone()]);
    }
    table
}

fn overlay(base: &mut Table, changes: Table) {
    for (key, value) in changes {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(inner)), Value::Table(changes)) => overlay(inner, changes),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

/// The table that holds `value` at the dotted `path`.
fn nested(path: &str, value: &Value) -> Table {
    let entry = match path.split_once('.') {
        Some((key, rest)) => (key.to_owned(), nested(rest, value).into()),
        None => (path.to_owned(), value.clone()),
    };
    Table::from_iter([entry])
}
