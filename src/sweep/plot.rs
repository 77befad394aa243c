//! Results as an SVG plot of the experiment's first metric.

use std::ops::Range;

use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;
use toml::Value;

use super::experiment::plain;
use super::style::{Area, CurveStyle, Drawn};
use super::{Experiment, Metric, Point};
use crate::{Error, Result};

const PLOT_SIZE: (u32, u32) = (720, 520);
const LEGEND_ROW: i32 = 22;
const FONT: &str = "sans-serif";
/// A curve with more points than this has markers on only this many.
const MOST_MARKERS: usize = 12;

pub(crate) struct Figure {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub logarithmic: bool,
    /// The names of the places along an axis that is not numeric.
    pub categories: Vec<String>,
    pub lines: Vec<Line>,
}

pub(crate) struct Line {
    pub label: String,
    pub points: Vec<(f64, f64)>,
    /// Confidence intervals: the place, the low end and the high end.
    pub bars: Vec<(f64, f64, f64)>,
}

impl Experiment {
    /// A plot of the first metric over `points`, which may be only some of the experiment's.
    pub fn svg(&self, points: &[Point]) -> Result<String> {
        let figure = match self.metrics[0] {
            metric @ (Metric::Ccdf | Metric::CcdfUnclipped) => self.distributions(metric, points),
            metric => self.curves(metric, points),
        };
        figure.svg()
    }

    fn curves(&self, metric: Metric, points: &[Point]) -> Figure {
        let number = |value: &Value| plain(value).parse().ok().filter(|x: &f64| x.abs() < 1e30);
        let numbers: Option<Vec<f64>> = self.values.iter().map(number).collect();
        let place = |point: &Point| {
            numbers
                .as_ref()
                .map_or(point.step as f64, |n| n[point.step])
        };
        let line = |(curve, label): (usize, &String)| {
            let own = points.iter().filter(|point| point.curve == curve);
            let bar = |point: &Point| {
                let (low, high) = point.count(metric)?.interval()?;
                Some((place(point), low, high))
            };
            Line {
                label: label.clone(),
                bars: own.clone().filter_map(bar).collect(),
                points: own
                    .filter_map(|p| Some((place(p), p.value(metric)?)))
                    .collect(),
            }
        };
        Figure {
            title: self.title.clone(),
            x_label: self.axis_label.clone(),
            y_label: metric.names().1.to_owned(),
            logarithmic: metric.is_error_rate() || metric == Metric::Time,
            categories: self
                .values
                .iter()
                .filter(|_| numbers.is_none())
                .map(plain)
                .collect(),
            lines: self.labels.iter().enumerate().map(line).collect(),
        }
    }

    fn distributions(&self, metric: Metric, points: &[Point]) -> Figure {
        let line = |point: &Point| {
            let mut label = self.labels[point.curve].clone();
            if self.values.len() > 1 {
                label += &format!(", {} {}", self.axis_label, plain(&self.values[point.step]));
            }
            Line {
                label,
                points: point.ccdf(metric).collect(),
                bars: Vec::new(),
            }
        };
        Figure {
            title: self.title.clone(),
            x_label: metric.names().1.to_owned(),
            y_label: "share of symbols that reach it (CCDF)".to_owned(),
            logarithmic: true,
            categories: Vec::new(),
            lines: points.iter().map(line).collect(),
        }
    }
}

impl Figure {
    pub fn svg(mut self) -> Result<String> {
        self.drop_undrawable();
        let longest = self.lines.iter().map(|line| line.label.chars().count());
        let legend_width = 84 + 8 * longest.max().unwrap_or(0).min(60) as u32;
        let height = PLOT_SIZE
            .1
            .max((self.lines.len() as u32 + 3) * LEGEND_ROW as u32);
        let mut svg = String::new();
        let canvas = SVGBackend::with_string(&mut svg, (PLOT_SIZE.0 + legend_width, height));
        let drawn = self.draw(canvas.into_drawing_area());
        drawn.map_err(|error| Error::Run(format!("cannot draw the plot: {error}")))?;
        Ok(svg)
    }

    fn drop_undrawable(&mut self) {
        let floor = if self.logarithmic { 0.0 } else { f64::MIN };
        for line in &mut self.lines {
            line.points
                .retain(|&(x, y)| x.is_finite() && y.is_finite() && y > floor);
            line.bars.retain(|bar| bar.1 > floor);
        }
    }

    fn draw(&self, canvas: Area<'_>) -> Drawn {
        canvas.fill(&WHITE)?;
        let canvas = canvas.titled(&self.title, (FONT, 20))?;
        let (plot, legend) = canvas.split_horizontally(PLOT_SIZE.0);
        let points = || self.lines.iter().flat_map(|line| &line.points);
        let x = match self.categories.len() {
            0 => padded(points().map(|point| point.0)),
            count => -0.3..count as f64 - 0.7,
        };
        if self.logarithmic {
            let decades = padded(points().map(|point| point.1.log10()));
            let y = 0.99 * 10f64.powf(decades.start.floor())..10f64.powf(decades.end + 0.1);
            self.draw_chart(&plot, x, y.log_scale(), &|y| format!("{y:.0e}"))?;
        } else {
            self.draw_chart(&plot, x, padded(points().map(|point| point.1)), &short)?;
        }
        self.draw_legend(&legend)?;
        canvas.present()
    }

    fn draw_chart<Y>(
        &self,
        area: &Area<'_>,
        x: Range<f64>,
        y: Y,
        y_text: &dyn Fn(&f64) -> String,
    ) -> Drawn
    where
        Y: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
    {
        let mut chart = ChartBuilder::on(area)
            .margin(14)
            .x_label_area_size(48)
            .y_label_area_size(66)
            .build_cartesian_2d(x, y)?;
        chart
            .configure_mesh()
            .x_desc(&self.x_label)
            .y_desc(&self.y_label)
            .x_labels(10.max(2 * self.categories.len()))
            .x_label_formatter(&|x| self.x_text(*x))
            .y_label_formatter(y_text)
            .label_style((FONT, 15))
            .bold_line_style(BLACK.mix(0.15))
            .max_light_lines(0)
            .draw()?;
        let (left, top) = area.get_base_pixel();
        let pixel = |point: &(f64, f64)| {
            let (x, y) = chart.backend_coord(point);
            (x - left, y - top)
        };
        for (index, line) in self.lines.iter().enumerate() {
            let style = CurveStyle(index);
            let points: Vec<_> = line.points.iter().map(pixel).collect();
            style.draw_line(area, &points)?;
            let plotted = chart.plotting_area().get_pixel_range().1;
            for &(x, low, high) in &line.bars {
                let ends = [low, high].map(|y| pixel(&(x, y)));
                let ends = ends.map(|(x, y)| (x, y.clamp(plotted.start - top, plotted.end - top)));
                area.draw(&PathElement::new(ends, style.colour()))?;
            }
            let step = points.len().div_ceil(MOST_MARKERS).max(1);
            for &point in points.iter().step_by(step) {
                style.draw_marker(area, point)?;
            }
        }
        Ok(())
    }

    fn draw_legend(&self, area: &Area<'_>) -> Drawn {
        for (index, line) in self.lines.iter().enumerate() {
            let (style, y) = (CurveStyle(index), (index as i32 + 1) * LEGEND_ROW);
            style.draw_line(area, &[(4, y), (54, y)])?;
            style.draw_marker(area, (29, y))?;
            area.draw(&Text::new(&*line.label, (62, y - 6), (FONT, 16)))?;
        }
        Ok(())
    }

    fn x_text(&self, x: f64) -> String {
        if self.categories.is_empty() {
            return short(&x);
        }
        let on_a_place = (x - x.round()).abs() < 1e-6;
        let name = self
            .categories
            .get(x.round() as usize)
            .filter(|_| on_a_place);
        name.cloned().unwrap_or_default()
    }
}

fn short(value: &f64) -> String {
    (*value as f32 + 0.0).to_string()
}

/// A range that holds `values` with a margin, and is never empty.
fn padded(values: impl Iterator<Item = f64>) -> Range<f64> {
    let extremes = values.map(|value| (value, value));
    let widest = extremes.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    let (low, high) = widest.unwrap_or((0.0, 0.0));
    let distinct = high - low > 1e-6 * high.abs();
    let margin = if distinct {
        0.04 * (high - low)
    } else {
        0.5 + 0.01 * high.abs()
    };
    low - margin..high + margin
}
