//! Each method's defaults, in its paper's form and in the improved one.

use std::fmt::Display;
use std::ops::RangeInclusive;

use super::options::*;
use crate::Result;
use crate::error::within;

/// One of the published methods.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Algorithm {
    L1,
    L1Ls,
    SmallestSamples,
    Wpal,
    Fbmp,
    Sabmp,
    Wiht,
    Panc,
    BandLimited,
    Oracle,
}

impl Algorithm {
    pub fn name(self) -> &'static str {
        match self {
            Self::L1 => "l1",
            Self::L1Ls => "l1-ls",
            Self::SmallestSamples => "smallest-samples",
            Self::Wpal => "wpal",
            Self::Fbmp => "fbmp",
            Self::Sabmp => "sabmp",
            Self::Wiht => "wiht",
            Self::Panc => "panc",
            Self::BandLimited => "bandlimited",
            Self::Oracle => "oracle",
        }
    }

    /// Whether it needs the part of the clipping that falls on the guard tones. Without that part
    /// a removed peak does not arrive as zero.
    pub fn reads_guards(self) -> bool {
        matches!(self, Self::BandLimited | Self::SmallestSamples)
    }
}

/// [`SparseOptions`] with the defaults of one method filled in.
#[derive(Clone, Debug)]
pub(super) struct Settings {
    pub form: Form,
    pub tones: Tones,
    pub reliability: Reliability,
    pub leaf: f32,
    pub count: Option<usize>,
    pub bound: Bound,
    pub confidence: f32,
    pub corrective: Corrective,
    pub corrective_count: Option<usize>,
    pub noise_weighting: bool,
    pub doubt: bool,
    pub fit_gain: bool,
    pub phase: bool,
    /// Whether a whole frame is first tried with `phase`, and without it only if that stalls.
    pub tries_phase: bool,
    pub weighting: Weighting,
    pub sharpness: f32,
    pub level: LevelRule,
    pub clip_ratio: Option<f32>,
    pub sparsity: Option<usize>,
    pub tolerance: f32,
    pub iterations: usize,
    pub refit: bool,
    pub searches: usize,
    pub refine: bool,
    pub phase_slope: f32,
    pub known_noise: bool,
    pub passes: u32,
    pub feedback: bool,
    /// The same for a frame that has no code.
    pub uncoded_feedback: bool,
}

impl SparseOptions {
    /// `reserved` is whether the waveform has reserved tones.
    pub(super) fn settings(&self, algorithm: Algorithm, reserved: bool) -> Result<Settings> {
        self.check()?;
        let default = match self.form {
            Form::Improved => Settings::improved(algorithm, reserved),
            Form::Paper => Settings::paper(algorithm, reserved),
        };
        let tones = self.tones.unwrap_or(default.tones);
        // Whoever asks for reserved tones does not expect later solves on data tones.
        let (corrective, feedback) = if self.tones == Some(Tones::Reserved) {
            (Corrective::None, false)
        } else {
            (default.corrective, default.feedback)
        };
        Ok(Settings {
            form: self.form,
            tones,
            reliability: self.reliability.unwrap_or(default.reliability),
            leaf: self.leaf.unwrap_or(default.leaf),
            count: self.count,
            bound: self.bound.unwrap_or(default.bound),
            confidence: self.confidence.unwrap_or(default.confidence),
            corrective: self.corrective.unwrap_or(corrective),
            corrective_count: self.corrective_count,
            noise_weighting: self.noise_weighting.unwrap_or(default.noise_weighting),
            doubt: self.doubt.unwrap_or(default.doubt),
            fit_gain: self.fit_gain.unwrap_or(default.fit_gain),
            phase: self.phase.unwrap_or(default.phase),
            tries_phase: default.tries_phase && self.phase.is_none(),
            weighting: self.weighting.unwrap_or(default.weighting),
            sharpness: self.sharpness.unwrap_or(default.sharpness),
            level: self.level.unwrap_or(default.level),
            clip_ratio: self.clip_ratio,
            sparsity: self.sparsity,
            tolerance: self.tolerance.unwrap_or(default.tolerance),
            iterations: self.iterations.unwrap_or(default.iterations),
            refit: self.refit.unwrap_or(default.refit),
            searches: self.searches.unwrap_or(default.searches),
            refine: self.refine.unwrap_or(default.refine),
            phase_slope: self.phase_slope.unwrap_or(default.phase_slope),
            known_noise: self.known_noise.unwrap_or(default.known_noise),
            passes: self.passes.unwrap_or(default.passes),
            feedback: self.feedback.unwrap_or(feedback),
            uncoded_feedback: self
                .feedback
                .unwrap_or(feedback && default.uncoded_feedback),
        })
    }

    fn check(&self) -> Result<()> {
        if_given("leaf", self.leaf, 0.5..=1.0)?;
        if_given("confidence", self.confidence, 0.001..=0.999_999)?;
        if_given("sharpness", self.sharpness, 0.0..=100.0)?;
        if_given("clip_ratio", self.clip_ratio, 0.1..=10.0)?;
        if_given("tolerance", self.tolerance, 0.001..=100.0)?;
        if_given("iterations", self.iterations, 1..=100_000)?;
        if_given("passes", self.passes, 1..=30)?;
        if_given("searches", self.searches, 1..=100)?;
        if_given("phase_slope", self.phase_slope, -10.0..=10.0)
    }
}

/// Refuses a value of the parameter `key` that is outside `range`.
pub(super) fn if_given<T: PartialOrd + Display>(
    key: &str,
    value: Option<T>,
    range: RangeInclusive<T>,
) -> Result<()> {
    let check = |value| within(&format!("the method's {key}"), value, range).map(drop);
    value.map_or(Ok(()), check)
}

impl Settings {
    fn paper(algorithm: Algorithm, reserved: bool) -> Self {
        use Algorithm::*;
        let on_reserved = matches!(algorithm, L1 | L1Ls | SmallestSamples | Sabmp | BandLimited)
            || (algorithm == Oracle && reserved);
        Self {
            form: Form::Paper,
            tones: if on_reserved {
                Tones::Reserved
            } else {
                Tones::Reliable
            },
            reliability: if algorithm == Wiht {
                Reliability::Geometric
            } else {
                Reliability::Exact
            },
            leaf: 0.95,
            count: None,
            bound: Bound::Disk,
            confidence: 0.9,
            corrective: Corrective::None,
            corrective_count: None,
            // These papers measure before equalizing, where the noise is white.
            noise_weighting: on_reserved,
            doubt: false,
            fit_gain: false,
            phase: matches!(algorithm, Wpal | Fbmp | Sabmp),
            tries_phase: false,
            weighting: match algorithm {
                Sabmp => Weighting::Normalised,
                Wpal | Wiht => Weighting::Distance,
                _ => Weighting::None,
            },
            // The SABMP paper's amplitudes are those of 64-QAM on the odd integers.
            sharpness: if algorithm == Sabmp {
                42f32.sqrt()
            } else {
                1.0
            },
            level: if matches!(algorithm, Sabmp | Wiht | Panc) {
                LevelRule::Largest
            } else {
                LevelRule::Pile
            },
            clip_ratio: None,
            sparsity: None,
            tolerance: 1.0,
            iterations: if algorithm == Panc { 2 } else { 200 },
            refit: false,
            // The B of paper 2's figure 11.
            searches: if algorithm == Fbmp { 5 } else { 1 },
            refine: true,
            phase_slope: 0.0,
            known_noise: false,
            // The papers know the channel. Here it takes a few passes to refit it.
            passes: 4,
            feedback: false,
            uncoded_feedback: false,
        }
    }

    fn improved(algorithm: Algorithm, reserved: bool) -> Self {
        use Algorithm::*;
        let paper = Self::paper(algorithm, reserved);
        // Removing peaks distorts so much that no decision is safe, so paper 1's methods start
        // from the reserved tones alone.
        let annihilated = matches!(algorithm, L1 | L1Ls | SmallestSamples) && reserved;
        let single_stage = matches!(algorithm, Wiht | BandLimited);
        Self {
            form: Form::Improved,
            tones: if annihilated || algorithm == BandLimited {
                Tones::Reserved
            } else {
                Tones::Both
            },
            reliability: Reliability::Truncated,
            corrective: if single_stage {
                Corrective::None
            } else {
                Corrective::Reliability
            },
            noise_weighting: true,
            doubt: algorithm != Oracle,
            fit_gain: true,
            phase: paper.phase || algorithm == BandLimited,
            // Complex amplitudes fit wrong decisions too easily, but a removed peak needs them.
            tries_phase: matches!(algorithm, L1 | L1Ls) && !reserved,
            weighting: Weighting::Likelihood,
            level: LevelRule::Pile,
            iterations: if algorithm == Panc {
                8
            } else {
                paper.iterations
            },
            // Room for wrong decisions. For 64-QAM at a ratio of 1.5 it more than halves the errors,
            // and costs 0.1 dB of EVM; 1.3 costs 0.6 dB.
            tolerance: if algorithm == Wpal { 1.1 } else { 1.0 },
            refit: true,
            searches: 1,
            refine: false,
            known_noise: true,
            // A bound on the cost. Passes that stop gaining end sooner.
            passes: 12,
            feedback: true,
            // Given every tone, these solvers fit an error in the channel with many small spikes,
            // and hide it from the refit. Only a decoder's feedback is worth that.
            uncoded_feedback: !annihilated,
            ..paper
        }
    }
}
