//! `unclip sweep`.

use std::io::Write;
use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use super::ui::{Ui, takes_stdout};
use crate::capture::{Files, OutputFile};
use crate::sweep::{Experiment, Point};
use crate::{Error, Result};

/// Steps of the progress bar in one point.
const STEPS: u64 = 100;

#[derive(clap::Args)]
#[command(after_help = "Example:
  unclip sweep experiments/headline.toml --svg headline.svg

The table goes to standard output. After Ctrl-C, the CSV and the plot hold the finished points.")]
pub(super) struct Args {
    /// The experiment, a TOML file
    experiment: PathBuf,
    /// Where every figure goes, as CSV [default: the experiment's name, with .csv]
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Where the plot goes [default: the experiment's name, with .svg; none with --csv -]
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Replaces the experiment's seed
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Threads to use, which changes no count [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

struct Sweep<'a> {
    experiment: Experiment,
    ui: &'a Ui,
    /// Whether standard output is free for the table.
    prints: bool,
    csv: OutputFile,
    points: Vec<Point>,
}

pub(super) fn run(args: Args, ui: &Ui) -> Result<()> {
    let mut experiment = Experiment::load(&args.experiment)?;
    if let Some(seed) = args.seed {
        experiment.set_seed(seed);
    }
    let mut files = Files::default();
    files.protect(&args.experiment);
    experiment.inputs().for_each(|path| files.protect(path));
    let name = Path::new(args.experiment.file_name().unwrap_or_default());
    let csv = args.csv.unwrap_or_else(|| name.with_extension("csv"));
    let svg = (args.svg).or_else(|| (csv != Path::new("-")).then(|| name.with_extension("svg")));
    let mut sweep = Sweep {
        experiment,
        ui,
        prints: !takes_stdout(svg.iter().chain([&csv])),
        csv: files.create(&csv)?,
        points: Vec::new(),
    };
    let plot = svg.map(|path| files.create(path)).transpose()?;
    let threads = args
        .threads
        .and_then(|count| NonZeroUsize::new(count.into()));
    let cores = std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN);
    let measured = sweep.measure(threads.unwrap_or(cores));
    measured.and(sweep.save(plot))
}

impl Sweep<'_> {
    fn measure(&mut self, threads: NonZeroUsize) -> Result<()> {
        let (control, total) = (self.ui.control(), self.experiment.points());
        let bar = self.ui.bar(Some(total as u64 * STEPS));
        self.show(self.experiment.table_header())?;
        for index in 0..total {
            bar.set_message(format!("point {} of {total}", index + 1));
            let progress = |share: f64| {
                bar.set_position(((index as f64 + share) * STEPS as f64) as u64);
                match control.is_stopped() {
                    true => ControlFlow::Break(()),
                    false => ControlFlow::Continue(()),
                }
            };
            let point = match progress(0.0) {
                ControlFlow::Continue(()) => self.experiment.measure(index, threads, progress)?,
                ControlFlow::Break(()) => None,
            };
            let Some(point) = point else {
                tracing::warn!("interrupted after {index} of {total} points");
                break;
            };
            self.record(point)?;
        }
        Ok(())
    }

    /// Writes the point out at once, so that it survives even a killed process.
    fn record(&mut self, point: Point) -> Result<()> {
        if self.points.is_empty() {
            write_line(&mut self.csv, &self.experiment.csv_header())?;
        }
        write_line(&mut self.csv, &self.experiment.csv_row(&point))?;
        let row = self.experiment.table_row(&point);
        self.points.push(point);
        self.show(row)
    }

    fn show(&self, text: String) -> Result<()> {
        match self.prints {
            true => self.ui.print(text),
            false => Ok(()),
        }
    }

    /// With no point finished, earlier results are left as they are.
    fn save(self, plot: Option<OutputFile>) -> Result<()> {
        if self.points.is_empty() {
            return Ok(());
        }
        let Some(mut plot) = plot else {
            return self.csv.commit();
        };
        let names = format!(
            "{} and {}",
            self.csv.path().display(),
            plot.path().display()
        );
        self.csv.commit()?;
        write_line(&mut plot, self.experiment.svg(&self.points)?.trim_end())?;
        plot.commit()?;
        self.ui.note(format_args!("wrote {names}"));
        Ok(())
    }
}

fn write_line(file: &mut OutputFile, line: &str) -> Result<()> {
    let written = writeln!(file, "{line}").and_then(|()| file.flush());
    written.map_err(|source| Error::io(file.path(), source))
}
