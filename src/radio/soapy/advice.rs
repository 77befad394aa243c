//! Measures the level of received samples, and says which way to turn the gain.

use std::fmt;

use crate::dsp::simd::vectorized;
use crate::dsp::{C32, RailMeter, sum_and_energy};

/// Power is measured over this many samples: few enough to fall between frames.
const SEGMENT: usize = 1024;
const WINDOW_SECONDS: f64 = 0.05;
/// Where a filter follows the ADC nothing sits exactly on a rail, so nearly full scale counts.
const NEAR_RAIL: f32 = 0.98;
/// The loudest frames' power, in dBFS, that leaves OFDM's peaks room; and the bounds either side.
const TARGET: f64 = -13.0;
const TOO_LOUD: f64 = -8.0;
const TOO_QUIET: f64 = -19.0;
/// A share of saturated values that calls for less gain, whatever the power.
const TOO_SATURATED: f64 = 1e-3;
/// Segments that differ by this many dB show that something is being sent.
const CONTRAST: f64 = 6.0;
/// A loud sender is allowed for during this many seconds when others are heard, and when none is.
const HOLD_SECONDS: (f64, f64) = (2.0, 30.0);
/// The largest rise, in dB, that is advised on noise alone.
const BLIND_STEP: f64 = 10.0;

/// What one window of samples says about the gain.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Advice {
    /// The share of I and Q values at full scale.
    pub saturated: f64,
    /// The largest I or Q value, over full scale.
    pub peak: f64,
    /// The change of gain that would suit, in dB.
    pub change: f64,
    pub hears_signal: bool,
    /// Whether any frame has been found since the start.
    pub has_heard: bool,
}

impl Advice {
    /// The advice as a radio can follow it, whose gain can move by any of `steps` dB.
    ///
    /// It never rises so far that the frames would be too loud, which would only swing it back.
    pub fn among(mut self, steps: impl Iterator<Item = f64>) -> Self {
        let wanted = self.change;
        let helps = |&step: &f64| {
            step * wanted > 0.0 && step.abs() >= 1.0 && step < wanted.max(0.0) + TOO_LOUD - TARGET
        };
        let miss = |step: &f64| (step - wanted).abs();
        let nearest = steps
            .filter(helps)
            .min_by(|a, b| miss(a).total_cmp(&miss(b)));
        self.change = nearest.unwrap_or(0.0);
        self
    }
}

impl fmt::Display for Advice {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match (-self.peak.max(1e-6).log2()) as u32 {
            _ if self.saturated > 0.0 => {
                write!(formatter, "{:.2}% saturated", 100.0 * self.saturated)
            }
            0 => write!(formatter, "all bits used"),
            1 => write!(formatter, "1 bit unused"),
            bits => write!(formatter, "{bits} bits unused"),
        }?;
        match self.change {
            change if change < 0.0 => write!(formatter, ": lower the gain by {:.0} dB", -change),
            change if change > 0.0 => write!(formatter, ": raise the gain by {change:.0} dB"),
            _ if self.saturated > TOO_SATURATED => write!(formatter, ": add an attenuator"),
            _ if self.hears_signal => write!(formatter, ": keep the gain"),
            _ if self.has_heard => write!(formatter, ": no frames just now"),
            _ => write!(formatter, ": only noise"),
        }
    }
}

#[derive(Clone, Copy)]
struct Window {
    samples: usize,
    /// Values at full scale, and on rails that have been moved.
    saturated: usize,
    moved: usize,
    peak: f32,
    /// Of the segments, in dBFS.
    loudest: f64,
    quietest: f64,
}

impl Window {
    const EMPTY: Self = Self {
        samples: 0,
        saturated: 0,
        moved: 0,
        peak: 0.0,
        loudest: f64::NEG_INFINITY,
        quietest: f64::INFINITY,
    };

    fn saturated_share(&self) -> f64 {
        let share = |count: usize| count as f64 / (2 * self.samples.max(1)) as f64;
        // A steady tone repeats its extremes often enough to leave a few on a false rail.
        let moved = Some(share(self.moved)).filter(|&share| share > TOO_SATURATED);
        share(self.saturated).max(moved.unwrap_or(0.0))
    }
}

/// The window with the loudest signal lately, and the seconds since it was heard.
#[derive(Clone, Copy)]
struct Held {
    window: Window,
    age: f64,
}

pub(super) struct Advisor {
    rate: f64,
    /// The power, in dBFS, at which noise hides the ADC's steps, so that more gain cannot help.
    noise_target: f64,
    /// It sees rails that a DC filter or a mixer has moved away from full scale.
    meter: RailMeter,
    window: Window,
    held: Option<Held>,
    latest: f64,
    /// Samples still to come that were taken before the gain last changed.
    stale: usize,
    has_heard: bool,
}

impl Advisor {
    pub fn new(rate: f64, bits: u32) -> Self {
        Self {
            rate,
            noise_target: 10.0 - 6.0 * f64::from(bits.min(12) - 1),
            meter: RailMeter::new(),
            window: Window::EMPTY,
            held: None,
            latest: f64::NEG_INFINITY,
            stale: 0,
            has_heard: false,
        }
    }

    /// Measures more samples, and returns whether a window is ready for [`Self::advise`].
    pub fn measure(&mut self, samples: &[C32]) -> bool {
        let skipped = self.stale.min(samples.len());
        self.stale -= skipped;
        for segment in samples[skipped..].chunks_exact(SEGMENT) {
            let (power, peak) = power_and_peak(segment);
            let window = &mut self.window;
            let values: &[f32] = bytemuck::cast_slice(segment);
            let at_full_scale = match peak >= NEAR_RAIL {
                true => values.iter().filter(|x| x.abs() >= NEAR_RAIL).count(),
                false => 0,
            };
            window.saturated += at_full_scale;
            window.moved += self.meter.observe(segment);
            self.latest = 10.0 * f64::from(power).max(1e-12).log10();
            window.samples += SEGMENT;
            window.peak = window.peak.max(peak);
            window.loudest = window.loudest.max(self.latest);
            window.quietest = window.quietest.min(self.latest);
        }
        self.window.samples as f64 >= WINDOW_SECONDS * self.rate
    }

    /// Closes the window. Frames without gaps look like noise, so `heard_frames` tells them apart.
    pub fn advise(&mut self, heard_frames: bool) -> Advice {
        let window = std::mem::replace(&mut self.window, Window::EMPTY);
        self.has_heard |= heard_frames;
        let signal = heard_frames || window.loudest > (window.quietest + CONTRAST).min(TOO_LOUD);
        self.hold(signal.then_some(window), window.samples as f64 / self.rate);
        let saturates = window.saturated_share() > TOO_SATURATED;
        let basis = self
            .held
            .filter(|_| !saturates)
            .map_or(window, |held| held.window);
        let change = match self.held {
            _ if saturates => (TARGET - basis.loudest).min(-3.0),
            Some(_) if (TOO_QUIET..=TOO_LOUD).contains(&basis.loudest) => 0.0,
            Some(_) => TARGET - basis.loudest,
            None if basis.loudest > self.noise_target - 4.0 => 0.0,
            None => (self.noise_target - basis.loudest).min(BLIND_STEP),
        };
        Advice {
            saturated: basis.saturated_share(),
            peak: basis.peak.into(),
            change,
            hears_signal: self.held.is_some(),
            has_heard: self.has_heard,
        }
    }

    fn hold(&mut self, heard: Option<Window>, seconds: f64) {
        let held = self.held.map(|held| Held {
            age: held.age + seconds,
            ..held
        });
        let outlasts = |held: &Held| match heard {
            Some(window) => held.window.loudest > window.loudest && held.age < HOLD_SECONDS.0,
            None => held.age < HOLD_SECONDS.1,
        };
        self.held = held
            .filter(outlasts)
            .or(heard.map(|window| Held { window, age: 0.0 }));
    }

    /// Whether the latest samples lay between frames.
    pub fn is_quiet(&self) -> bool {
        self.held
            .is_none_or(|held| self.latest < held.window.loudest - CONTRAST)
    }

    /// The gain has moved by `change` dB, though not for the next `stale` samples.
    pub fn gain_changed(&mut self, change: f64, stale: usize) {
        if let Some(Held { window, .. }) = &mut self.held {
            window.loudest += change;
            window.peak = (window.peak * 10_f32.powf(change as f32 / 20.0)).min(1.0);
            (window.saturated, window.moved) = (0, 0);
        }
        self.meter.reset();
        (self.window, self.stale) = (Window::EMPTY, stale);
    }
}

/// A segment's power without its DC, and its largest I or Q value.
fn power_and_peak(segment: &[C32]) -> (f32, f32) {
    let (sum, energy) = vectorized!(|simd| sum_and_energy(simd, segment, C32::ZERO));
    let count = segment.len() as f32;
    // Magnitudes sort as their bits do, and a maximum of integers vectorizes.
    let values: &[f32] = bytemuck::cast_slice(segment);
    let peak = values.iter().fold(0, |peak, x| x.abs().to_bits().max(peak));
    (
        energy / count - (sum / count).norm_sqr(),
        f32::from_bits(peak),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: f64 = 1e6;

    /// One window of a tone on a DC spike: `loud` dBFS in its first half, `quiet` in its second.
    fn advise(advisor: &mut Advisor, loud: f32, quiet: f32, heard_frames: bool) -> Advice {
        let sample = |n: usize| {
            let level = if n < 25 * SEGMENT { loud } else { quiet };
            let x = C32::from_polar(10_f32.powf(level / 20.0), 0.3 * n as f32) + 0.05;
            C32::new(x.re.clamp(-1.0, 1.0), x.im.clamp(-1.0, 1.0))
        };
        assert!(advisor.measure(&(0..50 * SEGMENT).map(sample).collect::<Vec<_>>()));
        advisor.advise(heard_frames)
    }

    #[test]
    fn advice_brings_frames_to_the_target() {
        for (loud, quiet, heard, change, words) in [
            (
                -30.0,
                -50.0,
                false,
                17.0,
                "3 bits unused: raise the gain by 17 dB",
            ),
            (-30.0, -30.0, true, 17.0, "raise"),
            (-30.0, -30.0, false, 0.0, "only noise"),
            (-60.0, -60.0, false, BLIND_STEP, "raise"),
            (-15.0, -50.0, false, 0.0, "keep the gain"),
            (
                20.0,
                -20.0,
                false,
                -16.0,
                "saturated: lower the gain by 16 dB",
            ),
        ] {
            let advice = advise(&mut Advisor::new(RATE, 8), loud, quiet, heard);
            assert!((advice.change - change).abs() < 0.5, "{advice:?}");
            assert!(advice.to_string().contains(words), "{advice}");
        }
    }

    #[test]
    fn coarse_steps_always_escape_saturation_and_never_rise_into_it() {
        for (change, followed) in [
            (-3.0, -8.0),
            (-12.0, -13.0),
            (0.0, 0.0),
            (14.0, 0.0),
            (20.0, 23.0),
        ] {
            let advice = Advice {
                change,
                ..Advice::default()
            };
            let steps = [-13.0, -8.0, 0.0, 23.0];
            assert_eq!(advice.among(steps.into_iter()).change, followed);
        }
    }

    #[test]
    fn rails_far_below_full_scale_call_for_less_gain() {
        let mut samples = crate::dsp::testing::noise(50 * SEGMENT, 0.06, 1);
        let clamp = |x: &mut C32| *x = C32::new(x.re.clamp(-0.25, 0.25), x.im.clamp(-0.25, 0.25));
        samples.iter_mut().for_each(clamp);
        crate::dsp::Mixer::new(0.003).process(&mut samples);
        let mut advisor = Advisor::new(RATE, 12);
        assert!(advisor.measure(&samples));
        let advice = advisor.advise(true);
        assert!(
            advice.change < 0.0 && (advice.saturated - 0.15).abs() < 0.03,
            "{advice:?}"
        );
    }

    #[test]
    fn a_pause_between_frames_does_not_raise_the_gain() {
        let mut advisor = Advisor::new(RATE, 8);
        advise(&mut advisor, -13.0, -60.0, true);
        assert!(advisor.is_quiet());
        for _ in 0..100 {
            assert_eq!(advise(&mut advisor, -60.0, -60.0, false).change, 0.0);
        }
    }
}
