//! From a configuration to a running flowgraph.

mod allocator;
mod annotations;
mod builder;
mod channels;
mod coding;
pub(crate) mod config;
mod diagnosis;
mod isolate;
mod loopback;
mod outputs;
mod pages;
#[cfg(feature = "soapy")]
mod radio;
mod radio_config;
mod receiver;
mod remarks;
mod rx;
mod transmitter;
mod tx;
mod watch;

use std::time::Duration;

pub(crate) use allocator::map_buffers_afresh;
pub(crate) use builder::{Progress, Watcher};
use config::{Config, Job};
pub(crate) use isolate::isolate_runtime;
pub(crate) use radio_config::RadioConfig;
pub(crate) use receiver::Received;
pub(crate) use remarks::counted;
pub(crate) use transmitter::Sent;

use crate::Result;

/// What a run did.
#[derive(Default)]
pub(crate) struct Summary {
    pub sent: Option<Sent>,
    pub received: Option<Received>,
    /// What a receiver with no compensation made of the same samples.
    pub plain: Option<Received>,
    /// Why no frame was good, if none was.
    pub cause: Option<String>,
    /// Further lines for the user.
    pub notes: Vec<String>,
    /// The address of the live page, which stays up until the process ends.
    pub page: Option<String>,
    pub elapsed: Duration,
    pub ending: Ending,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Ending {
    #[default]
    Finished,
    Interrupted,
    /// Whoever read an output has gone.
    PipeClosed,
}

/// Builds the job's flowgraph and runs it to its end. Bad settings are refused before it starts.
pub(crate) fn run(config: &Config, watcher: &mut dyn Watcher) -> Result<Summary> {
    let job = config.job.unwrap_or(Job::Loopback);
    let config = &config.completed(job)?;
    if RadioConfig::is_wanted(config, job)? {
        #[cfg(feature = "soapy")]
        return radio::run(config, job, watcher);
        #[cfg(not(feature = "soapy"))]
        return Err(crate::radio::unavailable());
    }
    match job {
        Job::Tx => tx::run(config, watcher),
        Job::Rx => rx::run(config, watcher),
        Job::Loopback => loopback::run(config, watcher),
    }
}
