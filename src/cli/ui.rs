//! The terminal: results on standard output; notes, warnings and progress on standard error.

use std::fmt::{self, Display};
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use clap::Command;
use indicatif::{MultiProgress, ProgressBar, ProgressDrawTarget, ProgressStyle};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use super::flags::Flags;
use crate::blocks::Control;
use crate::{Error, Result};

/// Signals this close together count as one: `timeout` sends two, and so can a shell.
const SAME_SIGNAL: Duration = Duration::from_millis(500);
/// 128 plus SIGINT, as a shell reports it.
const EXIT_ABORTED: i32 = 130;

/// Whether one of a command's outputs takes standard output, so that its result must go elsewhere.
pub(super) fn takes_stdout<'a>(mut outputs: impl Iterator<Item = &'a PathBuf>) -> bool {
    outputs.any(|path| path == "-" || path == "/dev/stdout")
}

pub(crate) struct Ui {
    quiet: bool,
    stderr: AboveBars,
    control: OnceLock<Control>,
}

impl Ui {
    /// Also sends the library's warnings to standard error.
    pub(super) fn new(quiet: bool, command: fn() -> Command) -> Self {
        // This target draws nothing unless standard error is a terminal.
        let target = if quiet {
            ProgressDrawTarget::hidden()
        } else {
            ProgressDrawTarget::stderr()
        };
        let stderr = AboveBars(MultiProgress::with_draw_target(target), command);
        let log = stderr.clone();
        // Fails only if there is a subscriber already.
        let _ = tracing_subscriber::fmt()
            .with_max_level(if quiet { Level::WARN } else { Level::INFO })
            .event_format(PlainLines)
            .with_writer(move || log.clone())
            .try_init();
        Self {
            quiet,
            stderr,
            control: OnceLock::new(),
        }
    }

    /// A line for the user, unless `--quiet`.
    pub(crate) fn note(&self, text: impl Display) {
        if !self.quiet {
            self.alert(text);
        }
    }

    /// A line that the user must see.
    pub(crate) fn alert(&self, text: impl Display) {
        self.stderr.show(format!("{text}\n").as_bytes());
    }

    /// A command's result, with a line end added if it has none.
    pub(crate) fn print(&self, text: impl Display) -> Result<()> {
        let text = text.to_string();
        let mut stdout = io::stdout().lock();
        self.stderr
            .0
            .suspend(|| writeln!(stdout, "{}", text.trim_end_matches('\n')))
            .map_err(|source| Error::io("standard output", source))
    }

    /// Standard error for lines that must stay as they are, if it is a terminal and not `--quiet`.
    pub(super) fn terminal(&self) -> Option<impl Write + Send + use<>> {
        (!self.quiet && io::stderr().is_terminal())
            .then(|| AboveBars(self.stderr.0.clone(), || Command::new("unclip")))
    }

    /// `text`, with flags in place of the library's keys, as standard error shows it.
    pub(super) fn spell(&self, text: &str) -> String {
        Flags::of(&self.stderr.1()).spell(text.into())
    }

    /// A bar with the time remaining, or a status line if `total` is unknown. Either shows its
    /// message, is drawn only on a terminal, and goes when dropped.
    pub(crate) fn bar(&self, total: Option<u64>) -> ProgressBar {
        let (bar, template) = match total {
            Some(total) => (
                ProgressBar::new(total),
                "[{bar:24}] {percent:>3}%, {eta} left  {wide_msg}",
            ),
            None => (ProgressBar::no_length(), "{elapsed_precise}  {wide_msg}"),
        };
        let style = ProgressStyle::with_template(template).expect("the templates above are valid");
        self.stderr
            .0
            .add(bar.with_style(style.progress_chars("=> ")))
    }

    /// The control that Ctrl-C stops. Until this is first called, Ctrl-C ends the process.
    pub(crate) fn control(&self) -> &Control {
        self.stop_on_interrupt(&Control::new())
    }

    /// On a terminal, says `why` and waits for Ctrl-C. A script is not kept waiting.
    pub(super) fn wait_for_interrupt(&self, why: impl Display) {
        if io::stderr().is_terminal() {
            self.alert(why);
            while !self.control().is_stopped() {
                std::thread::sleep(Duration::from_millis(50));
            }
        }
    }

    /// Makes `control` the one that Ctrl-C stops, unless there is one already.
    pub(super) fn stop_on_interrupt(&self, control: &Control) -> &Control {
        self.control.get_or_init(|| {
            if let Err(error) = ctrlc::set_handler(stop_then_abort(control.clone())) {
                tracing::warn!("Ctrl-C will end the run abruptly: {error}");
            }
            control.clone()
        })
    }
}

/// The first signal drains the graph. A later one is for a graph that cannot drain, such as one
/// writing to a pipe that nobody reads.
fn stop_then_abort(control: Control) -> impl FnMut() + Send {
    let mut first = None;
    move || {
        control.stop();
        if first.get_or_insert_with(Instant::now).elapsed() > SAME_SIGNAL {
            #[cfg(feature = "soapy")]
            crate::radio::silence();
            std::process::exit(EXIT_ABORTED);
        }
    }
}

/// Standard error, written so that progress bars stay whole, and with the command's flags in
/// place of the library's keys.
#[derive(Clone)]
struct AboveBars(MultiProgress, fn() -> Command);

impl AboveBars {
    fn show(&self, text: &[u8]) {
        let mut text = String::from_utf8_lossy(text).into_owned();
        if text.contains('\'') {
            text = Flags::of(&self.1()).spell(text);
        }
        // With standard error closed there is nobody left to tell.
        let _ = self.0.suspend(|| io::stderr().write_all(text.as_bytes()));
    }
}

impl Write for AboveBars {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        self.show(text);
        Ok(text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Log events as `warning: text`, with no time stamp or module path.
struct PlainLines;

impl<S, N> FormatEvent<S, N> for PlainLines
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut line: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        line.write_str(match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            _ => "",
        })?;
        context.format_fields(line.by_ref(), event)?;
        writeln!(line)
    }
}
