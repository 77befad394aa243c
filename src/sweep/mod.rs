//! Experiments: error rates, PAPR and cost, measured along an axis.
//!
//! A link runs either at symbol level with the channel known, or through the whole receiver.
//! Both use the receiver's own compensators. `docs/experiments.md` describes the file.

mod axis_words;
mod converter;
mod experiment;
mod goal;
mod link;
mod metric;
mod plot;
mod receiver;
mod repair;
mod report;
mod run;
mod search;
mod simulate;
mod source;
mod stream;
mod style;
mod symbol;
mod tally;
#[cfg(test)]
mod tests;

pub use experiment::Experiment;
pub use metric::{Metric, Point};
#[cfg(feature = "runtime")]
pub(crate) use plot::{Figure, Line};
pub use tally::Count;
