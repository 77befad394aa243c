//! Bounded statistics of a run, and the page that shows them: as a file, or live.

mod cloud;
mod detail;
mod emission;
mod page;
mod rows;
mod sampler;
mod server;
mod statistics;
mod timeline;
mod view;
mod waterfall;

pub(crate) use emission::Emission;
pub(crate) use page::html;
pub(crate) use sampler::Sampler;
pub(crate) use server::Server;
pub(crate) use statistics::{Monitor, Span, Standing};
pub(crate) use view::{End, Subject, View};

/// Three decimals are finer than any plot, and keep the page small.
fn rounded(value: f32) -> f32 {
    (value * 1e3).round() / 1e3
}

/// A power ratio in dB. It is `null` on the page unless the ratio is positive.
fn decibels(ratio: f64) -> f32 {
    rounded(10.0 * ratio.log10() as f32)
}
