//! Repair of a stream of which nothing is known, a block at a time.

use std::ops::Range;

use super::{RepairMethod, RepairOptions, Tally, band};
use crate::Result;
use crate::capture::is_usable;
use crate::dsp::{Band, BandLimited, Blind, C32, Lookahead, RailFinder, Rails, Restored};

/// Exact rails and the band are judged on this many samples before any of them is repaired.
const BLOCK: usize = 8 * Blind::RUN;
/// At least the reach of every method.
const CONTEXT: usize = 64;
/// A shorter last block has too rough a spectrum to overrule the one before.
const SHORTEST_JUDGED: usize = BLOCK / 8;
/// Saturation's own spectrum hides a signal's skirts, so a band that was found is widened by this
/// share on each side.
const SKIRT: f64 = 0.04;

pub(super) struct BlindStream {
    lookahead: Lookahead,
    blocks: Blocks,
}

enum Estimator {
    Spectrum(Box<Blind>),
    /// There is no interpolator until a band is known.
    Interpolation(RepairOptions, Option<Box<BandLimited>>),
}

struct Blocks {
    estimator: Estimator,
    rail_finder: RailFinder,
    /// The block with its context, and with unusable samples at zero.
    work: Vec<C32>,
    samples: u64,
    restored: Restored,
    band: Option<(f64, f64)>,
}

impl BlindStream {
    pub fn new(options: &RepairOptions) -> Result<Self> {
        options.check()?;
        if options.method == RepairMethod::Spectrum {
            return Ok(Self::learning());
        }
        let interpolator = options
            .band
            .map(|band| options.interpolator(band))
            .transpose()?;
        Ok(Self::with(Estimator::Interpolation(
            *options,
            interpolator.map(Box::new),
        )))
    }

    pub fn learning() -> Self {
        Self::with(Estimator::Spectrum(Box::new(Blind::new())))
    }

    fn with(estimator: Estimator) -> Self {
        Self {
            lookahead: Lookahead::new(BLOCK, CONTEXT),
            blocks: Blocks {
                estimator,
                rail_finder: RailFinder::default(),
                work: Vec::with_capacity(BLOCK + 2 * CONTEXT),
                samples: 0,
                restored: Restored::default(),
                band: None,
            },
        }
    }

    pub fn process(&mut self, samples: &[C32], out: &mut Vec<C32>) {
        self.lookahead.push(samples, |staged, range| {
            self.blocks.repair(staged, range, out)
        });
    }

    pub fn finish(&mut self, out: &mut Vec<C32>) {
        self.lookahead
            .finish(|staged, range| self.blocks.repair(staged, range, out));
    }

    pub fn tally(&self) -> Tally {
        let Blocks {
            samples,
            restored,
            band,
            ..
        } = self.blocks;
        let fall = restored.error_before / restored.error_after;
        Tally {
            samples,
            saturated: restored.saturated,
            moved: restored.moved,
            interpolated: restored.changed,
            from_frames: 0,
            unwrapped: restored.unwrapped,
            expected_gain_db: fall.is_finite().then(|| 10.0 * fall.log10()),
            band,
        }
    }
}

impl Blocks {
    fn repair(&mut self, staged: &[C32], range: Range<usize>, out: &mut Vec<C32>) {
        self.samples += range.len() as u64;
        self.work.clear();
        self.work.extend(
            staged
                .iter()
                .map(|&x| if is_usable(x) { x } else { C32::ZERO }),
        );
        let fresh = out.len();
        out.extend_from_slice(&self.work[range.clone()]);
        let block = &mut out[fresh..];
        let rails = self.rail_finder.observe(block);

        let restored = match &mut self.estimator {
            Estimator::Spectrum(blind) => blind.restore(&self.work, range.clone(), rails, block),
            Estimator::Interpolation(..) => Restored {
                saturated: rails.count(block) as u64,
                ..Restored::default()
            },
        };
        self.restored += restored;
        if restored.saturated > 0 {
            if range.len() >= SHORTEST_JUDGED || self.band.is_none() {
                self.follow_band();
            }
            self.interpolate(range.clone(), rails, block);
        }
        for (sample, &raw) in block.iter_mut().zip(&staged[range]) {
            if !is_usable(raw) {
                *sample = raw;
            }
        }
    }

    fn follow_band(&mut self) {
        let before = std::mem::replace(&mut self.band, band::occupied(&self.work));
        if let Estimator::Interpolation(options, interpolator) = &mut self.estimator
            && options.band.is_none()
            && self.band != before
        {
            // A band with nothing to spare has no interpolator.
            *interpolator = self.band.and_then(|(low, high)| {
                let skirt = SKIRT * (high - low);
                let band = Band::Complex {
                    low: low - skirt,
                    high: high + skirt,
                };
                options.interpolator(band).ok().map(Box::new)
            });
        }
    }

    fn interpolate(&mut self, range: Range<usize>, rails: Rails, block: &mut [C32]) {
        if let Estimator::Interpolation(_, Some(interpolator)) = &mut self.estimator {
            let repairs = interpolator.repair(&mut self.work, range.clone(), rails.low, rails.high);
            self.restored.changed += repairs.restored;
            block.copy_from_slice(&self.work[range]);
        }
    }
}
