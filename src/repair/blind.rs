//! Repair of a stream of which nothing is known, a block at a time.

use super::{RepairMethod, RepairOptions, Tally, band};
use crate::Result;
use crate::capture::is_usable;
use crate::dsp::{Band, Blind, C32, Estimator, RailFinder, Restored, Restoring};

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
    options: RepairOptions,
    restoring: Restoring,
    rail_finder: RailFinder,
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
        // There is no interpolator until a band is known.
        let interpolator = options.band.map(|band| options.interpolator(band));
        let estimator = Estimator::Interpolation(interpolator.transpose()?.map(Box::new));
        Ok(Self::with(*options, estimator))
    }

    pub fn learning() -> Self {
        let estimator = Estimator::Spectrum(Box::new(Blind::new()));
        Self::with(RepairOptions::default(), estimator)
    }

    fn with(options: RepairOptions, estimator: Estimator) -> Self {
        Self {
            options,
            restoring: Restoring::new(estimator, BLOCK, CONTEXT),
            rail_finder: RailFinder::default(),
            samples: 0,
            restored: Restored::default(),
            band: None,
        }
    }

    /// Appends each block that is now complete, and with `None` whatever is left.
    pub fn process(&mut self, mut samples: Option<&[C32]>, out: &mut Vec<C32>) {
        while self.restoring.fill(&mut samples) {
            let Restoring { held, range, .. } = &mut self.restoring;
            held.iter_mut()
                .filter(|x| !is_usable(**x))
                .for_each(|x| *x = C32::ZERO);
            let block = &held[range.clone()];
            self.samples += block.len() as u64;
            let rails = self.rail_finder.observe(block);
            let is_on_rails = rails.count(block) > 0;
            if is_on_rails {
                self.follow_band();
            }
            let (block, restored) = self.restoring.restore(rails);
            let fresh = out.len();
            out.extend_from_slice(block);
            self.restored += restored;
            if restored.moved > 0 && !is_on_rails {
                self.follow_band();
            }
            for (sample, &raw) in out[fresh..].iter_mut().zip(self.restoring.raw()) {
                if !is_usable(raw) {
                    *sample = raw;
                }
            }
        }
    }

    pub fn tally(&self) -> Tally {
        let fall = self.restored.error_before / self.restored.error_after;
        Tally {
            samples: self.samples,
            saturated: self.restored.saturated,
            moved: self.restored.moved,
            interpolated: self.restored.changed,
            from_frames: 0,
            unwrapped: self.restored.unwrapped,
            expected_gain_db: fall.is_finite().then(|| 10.0 * fall.log10()),
            band: self.band,
        }
    }

    fn follow_band(&mut self) {
        if self.restoring.range.len() < SHORTEST_JUDGED && self.band.is_some() {
            return;
        }
        let before = std::mem::replace(&mut self.band, band::occupied(&self.restoring.held));
        if let Estimator::Interpolation(interpolator) = &mut self.restoring.estimator
            && self.options.band.is_none()
            && self.band != before
        {
            // A band with nothing to spare has no interpolator.
            *interpolator = self.band.and_then(|(low, high)| {
                let skirt = SKIRT * (high - low);
                let (low, high) = (low - skirt, high + skirt);
                let band = Band::Complex { low, high };
                self.options.interpolator(band).ok().map(Box::new)
            });
        }
    }
}
