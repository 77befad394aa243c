//! The methods that restore saturated values before sync. They need the samples that follow a
//! value, so they alone hold a block back.

use std::ops::Range;

use super::{AdcMethod, FrontEndOptions};
use crate::Result;
use crate::dsp::{Band, BandLimited, Blind, C32, Lookahead, RailMeter, Rails};

/// Rounds under a learnt spectrum. Beside a neighbour, 16 come within 1.5 dB of the limit.
const ROUNDS: usize = 16;

pub(super) struct Restoring {
    lookahead: Lookahead,
    method: Method,
    work: Vec<C32>,
}

enum Method {
    Interpolation(Box<BandLimited>),
    Spectrum(Box<Blind>),
}

impl Restoring {
    /// `None` if the options ask for no such method. `band` is the waveform's, in cycles for each
    /// of its samples.
    pub fn new(options: &FrontEndOptions, (low, high): (f64, f64)) -> Result<Option<Self>> {
        let (method, block, reach) = match options.adc {
            AdcMethod::Bandlimited => {
                // The band is widened for the carrier offset and the symbols' side lobes.
                let margin = 0.03f64.min((options.ratio - (high - low)) / 8.0);
                let (low, high) = options.in_capture((low - margin, high + margin));
                let band = Band::Complex { low, high };
                let interpolator =
                    BandLimited::new(band, BandLimited::NEIGHBOURS, BandLimited::REGULARISATION)?;
                let reach = interpolator.reach();
                (
                    Method::Interpolation(Box::new(interpolator)),
                    RailMeter::BLOCK,
                    reach,
                )
            }
            AdcMethod::Auto if !options.has_room() => return Ok(None),
            AdcMethod::Auto | AdcMethod::Spectrum => {
                let blind = Box::new(Blind::unguarded(ROUNDS));
                (Method::Spectrum(blind), Blind::RUN, Blind::REACH)
            }
            _ => return Ok(None),
        };
        Ok(Some(Self {
            lookahead: Lookahead::new(block, reach),
            method,
            work: Vec::with_capacity(block + 2 * reach),
        }))
    }

    /// Gives `take` each block that is now complete, and with `None` whatever is left. Returns how
    /// many saturated values were too dense to restore.
    pub fn process(
        &mut self,
        samples: Option<&[C32]>,
        rails: Rails,
        mut take: impl FnMut(&[C32]),
    ) -> u64 {
        let mut too_dense = 0;
        let restore = |staged: &[C32], range: Range<usize>| {
            self.work.clear();
            self.work.extend_from_slice(staged);
            match &mut self.method {
                Method::Interpolation(_) if rails == Rails::NONE => {}
                Method::Interpolation(interpolator) => {
                    too_dense += interpolator
                        .repair(&mut self.work, range.clone(), rails.low, rails.high)
                        .too_dense;
                }
                Method::Spectrum(blind) => {
                    blind.restore(staged, range.clone(), rails, &mut self.work[range.clone()]);
                }
            }
            take(&self.work[range]);
        };
        match samples {
            Some(samples) => self.lookahead.push(samples, restore),
            None => self.lookahead.finish(restore),
        }
        too_dense
    }
}
