//! Running the library as Python expects: exceptions, warnings, no GIL, and Ctrl-C.

use std::ffi::CString;
use std::fmt::Debug;
use std::sync::{Mutex, PoisonError, mpsc};
use std::time::{Duration, Instant};

use numpy::PyArray1;
use pyo3::exceptions::{PyMemoryError, PyOSError, PyTypeError, PyUserWarning, PyValueError};
use pyo3::prelude::*;
use tracing::{Event, Level, Metadata, Subscriber, field::Field, span};
use unclip::dsp::C32;

/// How long work goes on between looks for Ctrl-C. Taking the GIL back from a busy thread costs
/// 5 ms.
const PATIENCE: Duration = Duration::from_millis(100);

/// The samples in one step of work.
pub const STEP: usize = 8192;

pub type Array<'py, T = C32> = Bound<'py, PyArray1<T>>;

pub fn exception(error: unclip::Error) -> PyErr {
    match error.to_string() {
        text if text.starts_with("unknown key") => PyTypeError::new_err(text),
        text if error.is_usage() => PyValueError::new_err(text),
        text => PyOSError::new_err(text),
    }
}

/// Calls `step` on each of `items` without the GIL, and stops at Ctrl-C.
pub fn for_each<I: Iterator + Send>(
    py: Python<'_>,
    mut items: I,
    mut step: impl FnMut(I::Item) -> PyResult<()> + Send,
) -> PyResult<()> {
    repeat(py, || {
        items
            .next()
            .map_or(Ok(false), |item| step(item).map(|()| true))
    })
}

/// Calls `step` without the GIL for as long as it returns true, and stops at Ctrl-C.
pub fn repeat(py: Python<'_>, mut step: impl FnMut() -> PyResult<bool> + Send) -> PyResult<()> {
    let mut work_a_while = || {
        let started = Instant::now();
        while step()? {
            if started.elapsed() > PATIENCE {
                return Ok(true);
            }
        }
        PyResult::Ok(false)
    };
    while py.detach(&mut work_a_while)? {
        py.check_signals()?;
    }
    Ok(())
}

/// Moves `fresh` to the end of `all`. A plain `Vec` would abort the process when memory runs out.
pub fn append(all: &mut Vec<C32>, fresh: &mut Vec<C32>) -> PyResult<()> {
    let refused = |_| PyMemoryError::new_err("the samples do not fit in memory");
    all.try_reserve(fresh.len()).map_err(refused)?;
    all.append(fresh);
    Ok(())
}

/// What is in `mutex`, which is only there to make a class `Sync`.
pub fn inner<T>(mutex: &mut Mutex<T>) -> &mut T {
    mutex.get_mut().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `job` without the GIL, and issues what it logs as warnings.
pub fn with_warnings<T: Send>(
    py: Python<'_>,
    job: impl FnOnce() -> unclip::Result<T> + Send,
) -> PyResult<T> {
    let (sender, warnings) = mpsc::channel();
    let result = py.detach(|| tracing::subscriber::with_default(Warnings(sender), job));
    warnings.try_iter().try_for_each(|text| warn(py, &text))?;
    result.map_err(exception)
}

pub fn warn(py: Python<'_>, text: &str) -> PyResult<()> {
    let text = CString::new(text.replace('\0', "?"))?;
    // Level 1 is the Python half of the package.
    PyErr::warn(py, &py.get_type::<PyUserWarning>(), &text, 2)
}

struct Warnings(mpsc::Sender<String>);

impl Subscriber for Warnings {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && *metadata.level() <= Level::WARN
    }

    fn event(&self, event: &Event<'_>) {
        event.record(&mut |_: &Field, message: &dyn Debug| {
            // The receiver outlives the job.
            let _ = self.0.send(format!("{message:?}"));
        });
    }

    // No span is enabled.
    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }
    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}
