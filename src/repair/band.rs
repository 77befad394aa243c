//! Choosing the band to interpolate in, from a stretch of saturated samples.

use crate::dsp::{Band, BandLimited, C32, Occupancy, Rails, Spectrum};

/// Whatever is left outside the band counts as noise, so weak skirts are taken in.
const DEPTH_DB: f64 = 35.0;
/// The strongest harmonic, against its carrier, of saturation that is light enough to repair.
const HARMONIC: f64 = 0.01;
/// Saturation's own spectrum hides a signal's skirts, so wider bands are tried too.
const WIDENINGS: [f64; 4] = [1.0, 1.08, 1.17, 1.27];
/// Beyond this share of the rate, neighbours say little of a sample.
pub(super) const CROWDED: f64 = 0.75;
/// The trial takes this many samples, and brings their rails in to this share.
const TRIAL_SAMPLES: usize = 4096;
const TRIAL_RAILS: f32 = 0.85;

/// The band that `samples` occupy, in cycles per sample.
pub(super) fn occupied(samples: &[C32]) -> Option<(f64, f64)> {
    let (mut spectrum, dc) = (Spectrum::new(Occupancy::BINS), mean(samples));
    for sample in samples {
        spectrum.push(&[sample - dc]);
    }
    let mut power: Vec<f64> = spectrum.power().collect();
    if Occupancy::dominant_tone(&power).is_some() {
        // A saturated carrier's harmonics stand far above the floor, but are no part of it.
        let floor = HARMONIC * power.iter().copied().fold(0.0, f64::max);
        power.iter_mut().for_each(|bin| *bin = bin.max(floor));
    }
    Occupancy::new(&power, true).band(DEPTH_DB)
}

/// The interpolator, for the `occupied` band or a wider one, that does best on values whose truth
/// is known. There is none without a spare band.
pub(super) fn best_interpolator(
    samples: &[C32],
    rails: Rails,
    (low, high): (f64, f64),
) -> Option<BandLimited> {
    let trial = Trial::new(samples, rails)?;
    // A narrow band saturates in longer runs.
    let neighbours = BandLimited::NEIGHBOURS * if high - low < 0.2 { 2 } else { 1 };
    let candidates = WIDENINGS.iter().filter_map(|widening| {
        let width = (widening * (high - low)).min(CROWDED);
        let margin = (width - (high - low)).max(0.0) / 2.0;
        let (low, high) = (low - margin, high + margin);
        let band = Band::Complex { low, high };
        BandLimited::new(band, neighbours, BandLimited::REGULARISATION).ok()
    });
    candidates
        .map(|mut interpolator| (trial.error(&mut interpolator), interpolator))
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, interpolator)| interpolator)
}

/// The most saturated stretch, to be saturated a little further.
struct Trial<'a> {
    samples: &'a [C32],
    rails: Rails,
    lowered: Rails,
}

impl<'a> Trial<'a> {
    fn new(samples: &'a [C32], rails: Rails) -> Option<Self> {
        let samples = samples.chunks(TRIAL_SAMPLES).max_by_key(|stretch| {
            let mut count = 0;
            rails.each_saturated(stretch, |_| count += 1);
            count
        })?;
        let dc = mean(samples);
        let [low, high] = [rails.low, rails.high].map(|rail| dc + (rail - dc) * TRIAL_RAILS);
        Some(Self {
            samples,
            rails,
            lowered: Rails { low, high },
        })
    }

    /// The squared error over the values that lie between the two rails.
    fn error(&self, interpolator: &mut BandLimited) -> f32 {
        let Rails { low, high } = self.lowered;
        let clip = |x: &C32| C32::new(x.re.max(low.re).min(high.re), x.im.max(low.im).min(high.im));
        let mut errors: Vec<C32> = self.samples.iter().map(clip).collect();
        interpolator.repair(&mut errors, 0..self.samples.len(), low, high);
        for (error, truth) in errors.iter_mut().zip(self.samples) {
            *error -= truth;
        }
        let errors: &mut [f32] = bytemuck::cast_slice_mut(&mut errors);
        self.rails
            .each_saturated(self.samples, |at| errors[at] = 0.0);
        errors.iter().map(|error| error * error).sum()
    }
}

fn mean(samples: &[C32]) -> C32 {
    samples.iter().sum::<C32>() / samples.len() as f32
}
