//! The parameters of the published methods.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Error, Result, settings};

/// The parameters of the published methods. Each method reads those that apply to it, and any
/// that is unset takes a default that works blind. `docs/methods.md` lists the defaults.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SparseOptions {
    /// Whose defaults the unset parameters take.
    pub form: Form,
    /// The tones on which the clipping is measured.
    pub tones: Option<Tones>,
    /// How data tones are ranked.
    pub reliability: Option<Reliability>,
    /// The μ of [`Reliability::Leaf`], from 0.5 to 1.
    pub leaf: Option<f32>,
    /// How many data tones are measured. Default: as many as `bound` finds safe, but no fewer
    /// than the expected number of clipped samples calls for.
    pub count: Option<usize>,
    /// The safe region from which `count` is worked out.
    pub bound: Option<Bound>,
    /// The probability τ that `bound` demands for all measured tones being decided rightly.
    pub confidence: Option<f32>,
    /// How tones are chosen for a second solve, if there is one.
    pub corrective: Option<Corrective>,
    /// How many data tones the second solve measures.
    pub corrective_count: Option<usize>,
    /// Whether each measured tone is weighted by its noise.
    pub noise_weighting: Option<bool>,
    /// Whether the chance of a wrong decision on a measured tone counts as noise on it.
    pub doubt: Option<bool>,
    /// Whether each symbol's gain is an unknown. Otherwise unclipped samples must have gain 1.
    pub fit_gain: Option<bool>,
    /// Whether clipping is taken to keep each sample's phase, which leaves real unknowns.
    pub phase: Option<bool>,
    /// How samples near the clipping level are favoured.
    pub weighting: Option<Weighting>,
    /// The scale of [`Weighting::Distance`]: what the signal's rms counts as.
    pub sharpness: Option<f32>,
    /// How the clipping level is found.
    pub level: Option<LevelRule>,
    /// The clipping ratio, if it is known.
    pub clip_ratio: Option<f32>,
    /// The number of clipped samples in a symbol, if it is known. `sabmp` starts from it.
    pub sparsity: Option<usize>,
    /// The ε of `l1`, `l1-ls` and `wpal`, over the expected norm of the noise.
    pub tolerance: Option<f32>,
    /// The most iterations of `l1`, `l1-ls` and `wpal`, or passes of `panc`.
    pub iterations: Option<usize>,
    /// Whether `wpal` refits a support of plausible size by least squares.
    pub refit: Option<bool>,
    /// The number of greedy searches of `fbmp` and `sabmp`.
    pub searches: Option<usize>,
    /// Whether `sabmp` refines its sparsity rate and noise variance.
    pub refine: Option<bool>,
    /// The radians by which `panc` takes a clipped sample to turn for each level of overdrive.
    pub phase_slope: Option<f32>,
    /// Whether `sabmp` starts from the receiver's noise estimate. Otherwise it starts from the
    /// variance of the measurement, clipping included.
    pub known_noise: Option<bool>,
    /// The most passes over a frame. The channel is refitted between them.
    pub passes: Option<u32>,
    /// Whether later passes measure on all data tones, with the decoder's soft decisions.
    pub feedback: Option<bool>,
}

/// A set of defaults.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Form {
    /// What works best in a real receiver.
    #[default]
    Improved,
    /// What the method's paper describes.
    Paper,
}

/// The tones on which clipping is measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Tones {
    /// The reserved tones, and the pilots.
    Reserved,
    /// The data tones whose decisions are safest.
    Reliable,
    /// Whichever of those the waveform has.
    Both,
}

/// A measure of how safe a decision is. Equations are those of Al-Safadi et al., "Nonlinear
/// Distortion Reduction in OFDM from Reliable Perturbations in Data Carriers".
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reliability {
    /// The odds against all other points (eq. 14).
    Exact,
    /// The odds against the three nearest other points (eq. 18).
    Truncated,
    /// The density of the perturbation.
    Circle,
    /// The density of its larger component.
    Square,
    /// Its density, favouring the diagonals (Table 1, step 3).
    Leaf,
    /// Distance and angle alone: eq. 8 of Amjad et al. as printed, which ranks the corner of a
    /// decision cell as high as its centre.
    Geometric,
}

/// The shape of the safe region around each point, in the bounds of section 4.4.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Bound {
    /// Eq. 32.
    Disk,
    /// Eq. 33.
    Square,
}

/// How the tones of the second stage (section 4.3) are ranked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Corrective {
    /// There is no second stage.
    None,
    /// By the clipping-to-noise ratio of the measured perturbation (eq. 27).
    Perturbation,
    /// By the clipping-to-noise ratio of the first estimate (eq. 28).
    Estimate,
    /// By the reliability of the corrected tones.
    Reliability,
}

/// How a sample's magnitude bears on its having been clipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Weighting {
    /// It does not.
    None,
    /// Through its distance from the level, as in the papers.
    Distance,
    /// Through its likelihood, for a limited Rayleigh magnitude in noise.
    Likelihood,
    /// As [`Self::Distance`], but scaled so that a sample at the level is sure to be clipped
    /// (eq. 14 of Al-Rabah et al.).
    Normalised,
}

/// How the clipping level is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LevelRule {
    /// The symbol's largest magnitude.
    Largest,
    /// The middle of the pile that clipped samples make in the frame's magnitudes.
    Pile,
}

/// Reads `key=value` pairs, such as `form=paper,count=275`.
impl FromStr for SparseOptions {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        settings::pairs(text)
    }
}
