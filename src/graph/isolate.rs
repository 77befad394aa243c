//! Keeps FutureSDR from reading a `config.toml` that belongs to something else.

use std::path::{Path, PathBuf};
use std::{env, panic};

use futuresdr::runtime::config;

use crate::{Error, Result};

const CONFIG: &str = "config.toml";
/// Messages that a block's inbox holds. These blocks send a handful in a run.
const INBOX: u64 = 256;
const STACK_BYTES: u64 = 16 << 20;

/// Makes FutureSDR load its settings, which it does once, from a folder with no `config.toml`.
///
/// This changes the working directory for a moment, so it must come before any other thread.
pub(crate) fn isolate_runtime() -> Result<()> {
    let home = step_aside();
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| ()));
    let loaded = panic::catch_unwind(|| {
        config::set("queue_size", INBOX);
        config::set("stack_size", STACK_BYTES);
    });
    panic::set_hook(hook);
    if let Some(home) = home {
        env::set_current_dir(&home).map_err(|source| Error::io(home, source))?;
    }
    loaded.map_err(|_| {
        Error::setting(
            "FutureSDR refuses one of its own settings; check the FUTURESDR_* environment \
             variables and futuresdr/config.toml in your configuration folder",
        )
    })
}

/// Leaves the working directory if it holds a `config.toml`, and returns the way back.
fn step_aside() -> Option<PathBuf> {
    let home = Path::new(CONFIG).exists().then(env::current_dir)?.ok()?;
    let beside_program = env::current_exe().ok()?.parent()?.to_owned();
    [beside_program, env::temp_dir(), PathBuf::from("/")]
        .iter()
        .any(|folder| !folder.join(CONFIG).exists() && env::set_current_dir(folder).is_ok())
        .then_some(home)
}
