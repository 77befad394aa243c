//! The part of the front end that each signal in a capture has to itself.

use super::burial::Burial;
use super::{AdcMethod, FrontEndOptions, Source, Tuner};
use crate::waveform::Waveform;
use crate::{Error, Result};

pub(super) struct Lane {
    pub source: Source,
    pub tuner: Option<Tuner>,
    /// If there is one, the lane takes restored samples only while it says so.
    pub burial: Option<Burial>,
    pub is_restored: bool,
    /// The capture index up to which it last took values that were restored under a learnt spectrum.
    pub restored_until: u64,
}

impl Lane {
    /// One that starts at the capture's sample `origin`. Fails if the waveform does not fit.
    pub fn new(waveform: &Waveform, options: &FrontEndOptions, origin: u64) -> Result<Self> {
        let FrontEndOptions {
            ratio, offset, adc, ..
        } = *options;
        let (low, high) = waveform.layout().band();
        let share = (high - low) / ratio;
        let retuned = ratio != 1.0 || offset != 0.0;
        let fits = ratio > 0.0 && offset.abs() + share / 2.0 <= 0.5 + 1e-9;
        if retuned && !fits {
            return Err(Error::setting(format!(
                "{} does not fit in the capture: it fills {:.0}% of the rate and is {:.0}% off centre. \
                 Check the rate, the waveform's rate and the offset",
                waveform.name(),
                100.0 * share,
                100.0 * offset.abs()
            )));
        }
        let tuner = retuned
            .then(|| Tuner::new(options, high - low))
            .transpose()?;
        let source = Source {
            origin,
            options: *options,
            reach: tuner.as_ref().map_or(0, Tuner::reach) as u64,
        };
        let burial = (adc == AdcMethod::Auto && options.has_room())
            .then(|| Burial::new(options.in_capture((low, high)), source.stride() == 1));
        Ok(Self {
            source,
            tuner,
            burial,
            is_restored: matches!(adc, AdcMethod::Bandlimited | AdcMethod::Spectrum),
            restored_until: 0,
        })
    }
}
