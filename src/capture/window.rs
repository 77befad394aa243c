//! The stretch of a capture that the user wants, from seconds to samples.

use std::ops::Range;

use super::Description;
use super::source::Source;
use crate::{Error, Result};

/// The end of a window that has no duration.
pub(super) const ENDLESS: u64 = u64::MAX;

/// The samples wanted, with those lost in gaps counted too. Cuts the description's length to them.
pub(super) fn choose(
    start: Option<f64>,
    duration: Option<f64>,
    source: &Source,
    description: &mut Description,
) -> Result<Range<u64>> {
    let rate = description.tuning.rate;
    let samples = |key: &str, seconds: f64, least: f64| match rate {
        Some(rate) if (seconds * rate).round() >= least => Ok((seconds * rate).round() as u64),
        Some(_) => Err(Error::setting(format!(
            "'{key}' cannot be {seconds} seconds"
        ))),
        None => Err(Error::setting(format!(
            "'{key}' is in seconds, so it needs the sample rate: add 'rate'"
        ))),
    };
    let first = start.map_or(Ok(0), |seconds| samples("start", seconds, 0.0))?;
    let length = duration.map_or(Ok(ENDLESS), |seconds| samples("duration", seconds, 1.0))?;
    let has_gaps = source.segments.iter().any(|segment| segment.gap > Some(0));
    description.samples = match description.samples.zip(rate) {
        _ if start.or(duration).is_none() => description.samples,
        Some((total, _)) if first < total && !has_gaps => Some(length.min(total - first)),
        Some((total, rate)) if !has_gaps => {
            let seconds = (total as f64 / rate) as f32;
            let problem = format!("it lasts {seconds} s, so it ends before 'start'");
            return Err(source.input.refuse(problem));
        }
        _ => None,
    };
    Ok(first..first.saturating_add(length))
}

/// Gives the description the centre frequency at which the `window` opens. Returns any others within it.
pub(super) fn retunes(
    window: &Range<u64>,
    source: &Source,
    description: &mut Description,
) -> Vec<f64> {
    let (mut lost, mut others, opening) = (0u64, Vec::new(), &mut description.tuning.frequency);
    for segment in &source.segments {
        lost = lost.saturating_add(segment.gap.unwrap_or(0));
        match segment.start.saturating_add(lost) {
            at if at <= window.start => *opening = segment.frequency.or(*opening),
            at if at < window.end => {
                others.extend(segment.frequency.filter(|&it| Some(it) != *opening))
            }
            _ => break,
        }
    }
    others
}
