//! The methods that iterate between decisions and a model of the distortion, and `auto`, which
//! chooses among them for each frame.

mod abreast;
mod blend;
mod cancel;
mod clipper;
mod filtered;
mod joint;
mod learn;
mod models;
mod oversampler;
mod passes;
mod polyphase;
mod posterior;
mod published;
mod restored;
mod sampling;
mod saturation;
mod sites;
mod slope;
mod square;

use std::f32::consts::SQRT_2;

use super::block::Block;
use super::ledger::Ledger;
use super::plan::{self, Model, Suspect};
use super::prospect::is_hopeless;
use super::referee::{CLEAN, is_sharp};
use super::sparse::Sparse;
use super::{CompensationOptions, Effort, Method};
use crate::dsp::{Curve, is_boxed};
use crate::impair::Distortion;
use crate::receive::{AdcMethod, NoiseModel, RailKind};
use crate::waveform::Dimensions;
use crate::{Error, Result};
use abreast::Abreast;
use cancel::{Cancel, knots_for, learnable};
use clipper::Clipper;
use filtered::Filtered;
use learn::Evidence;
use models::{AdcModel, Linear, Models, TransmitterModel};
use passes::Passes;
use polyphase::Polyphase;
use published::Published;
use saturation::Saturation;
use slope::Slope;
use square::Interpolated;

/// The gain in log likelihood that a model must promise before any pass is spent on it. Noise
/// alone reaches it in about one frame of a thousand.
const CONVINCING: f32 = 9.0;

/// The corners that a probe must see, as a gain in log likelihood, for the samples to be searched for more.
const FAINT_CORNERS: f32 = 1.0;

/// A last pass with this multiple of the best variance has lost what its model had learnt.
const RELAPSED: f32 = 1.2;

/// The amplifier as the user described it.
#[derive(Clone, Copy)]
struct Told {
    curve: Curve,
    level: f32,
    digital: bool,
    is_square: bool,
}

/// A model, and what it starts from.
#[derive(Clone, Copy)]
pub(super) struct Explanation {
    model: Model,
    evidence: Evidence,
    curve: Option<Curve>,
}

/// Tries the models that a frame shows signs of, the likeliest first.
pub(super) struct Iterative {
    method: Method,
    adc: AdcMethod,
    told: Option<Told>,
    passes: Passes,
    analog: Slope,
    shaped: Cancel,
    clipper: Clipper,
    interpolated: Interpolated,
    published: Option<Published>,
    saturation: Saturation,
    abreast: Option<Abreast>,
    filtered: Filtered,
    /// Whether the converter's models write the samples that they have restored.
    pub keeps_samples: bool,
}

impl Iterative {
    /// `None` if the options ask for no compensation. Fails if the method cannot work on `waveform`.
    pub fn new(dimensions: &Dimensions, options: &CompensationOptions) -> Result<Option<Self>> {
        if let Some((_, clip_ratio)) = options.amplifier {
            Distortion::drive(clip_ratio)?;
        }
        let algorithm = options.method.algorithm();
        let sparse = algorithm.map(|algorithm| Sparse::new(algorithm, dimensions, &options.sparse));
        let published = sparse.transpose()?.map(Published::new);
        let told = options.amplifier.as_ref().map(|(distortion, ratio)| {
            let level = *ratio as f32;
            let curve = Curve::through(knots_for(learnable(level)), |r| {
                distortion.curve(r / level) * r
            });
            Told {
                curve: curve.normalized(),
                level,
                digital: distortion.is_digital(),
                is_square: distortion.clips_axes(),
            }
        });
        let layout = dimensions.layout();
        if options.method == Method::Iq && layout.fft_size() % 2 == 1 {
            return Err(Error::setting(
                "method iq needs an even number of tones: use ep or cancel",
            ));
        }
        Ok(
            (options.adc.is_modelled() || options.method != Method::None).then(|| Self {
                method: options.method,
                adc: options.adc,
                told,
                passes: Passes::new(dimensions),
                analog: Slope::new(dimensions),
                shaped: Cancel::new(dimensions, Polyphase::plain(layout)),
                clipper: Clipper::new(dimensions),
                interpolated: Interpolated::new(layout),
                published,
                saturation: Saturation::new(dimensions),
                abreast: Abreast::new(dimensions),
                filtered: Filtered::new(layout),
                keeps_samples: true,
            }),
        )
    }

    pub fn can_fuse(&self, block: Block) -> bool {
        self.abreast.is_some() && Abreast::suits(block)
    }

    /// Makes the fused passes on a block that [can](Self::can_fuse) have them.
    pub fn fuse(&mut self, block: Block, ledger: &mut Ledger) {
        if let Some(abreast) = &mut self.abreast
            && abreast.run(block, &mut self.passes, ledger)
            && self.keeps_samples
        {
            abreast.restored_samples(block, &mut ledger.book.best.damage.restored);
        }
    }

    /// Makes the plan's attempts on one observation of a block, until the ledger is done. Returns the
    /// last that gave the best tones.
    pub fn run(
        &mut self,
        block: Block,
        ledger: &mut Ledger,
        effort: Effort,
    ) -> Option<Explanation> {
        let (seen, mut tried, mut winner) = (block.seen, 0, None);
        let is_spent = |ledger: &Ledger, tried| {
            ledger.is_done() || ledger.is_spent() || (tried > 0 && effort != Effort::Full)
        };
        let curve = self.told.map(|told| told.curve);
        let start = |model, evidence| Explanation {
            model,
            evidence,
            curve,
        };
        if !block.marks.is_empty() && !ledger.is_done() {
            // Saturation looks much like a limiter, so it is repaired before one is sought.
            let marked = start(Model::Marked, Evidence::default());
            (winner, tried) = (self.attempt(block, marked, ledger, effort), 1);
        }
        if is_spent(ledger, tried) {
            return winner;
        }
        let best = winner.map(|_| &ledger.book.best.tones);
        let variance = self.passes.probe(seen, best, ledger);
        // With no check, nothing else says that the block needs help, and blurred decisions blind the probe.
        let is_unchecked = ledger.tolerance().is_none();
        let is_blind = is_unchecked && !is_sharp(&seen.map, variance);
        let has_excess = is_unchecked
            && winner.is_none()
            && variance > CLEAN * seen.equalized.typical_noise(seen.layout());
        let mut evidence =
            self.analog
                .cancel
                .probe(block, &self.passes.estimate, &self.passes.decisions);
        if let Some(told) = self.told {
            (evidence.level, evidence.digital) = (told.level, told.digital);
            evidence.square.ratio = told.level;
        }
        let is_square = self
            .told
            .map_or(evidence.is_square(), |told| told.is_square);
        evidence.square.angle *= f32::from(evidence.is_square());
        let suspect = Suspect {
            is_seen: evidence.is_convincing() || self.told.is_some() || is_blind || has_excess,
            is_digital: evidence.digital,
            is_square,
            is_boxed: block.marks.is_empty()
                && evidence.squareness > FAINT_CORNERS
                && is_boxed(&block.excerpt.samples),
        };
        let planned = plan::attempts(self.method, suspect);
        let tries_all = is_unchecked
            && suspect.is_seen
            && self.method == Method::Auto
            && seen.layout().fft_size() % 2 == 0;
        let others = plan::TRANSMITTERS
            .iter()
            .filter(|model| tries_all && !planned.contains(model));
        for (index, &model) in planned.iter().chain(others).enumerate() {
            let is_due = !(is_spent(ledger, tried) || index > 0 && ledger.is_settled(seen))
                && match model {
                    Model::Filtered => self.suspects_filtered(block, evidence, ledger),
                    _ => self.may_gain(block, tried > 0, ledger),
                };
            if is_due {
                winner = self
                    .attempt(block, start(model, evidence), ledger, effort)
                    .or(winner);
                tried += 1;
            }
        }
        winner
    }

    /// Makes the one attempt that saved an earlier block, if it fits this one.
    pub fn repeat(
        &mut self,
        block: Block,
        earlier: Explanation,
        ledger: &mut Ledger,
        effort: Effort,
    ) -> Option<Explanation> {
        self.passes.forget_probe();
        let is_due = !ledger.is_done()
            && match earlier.model {
                Model::Marked => !block.marks.is_empty(),
                Model::Filtered => self.suspects_filtered(block, Evidence::default(), ledger),
                _ => true,
            };
        is_due.then(|| self.attempt(block, earlier, ledger, effort))?
    }

    /// Whether the noise leaves a model of the transmitter anything to win.
    fn may_gain(&self, block: Block, has_tried: bool, ledger: &Ledger) -> bool {
        let (seen, is_chosen) = (block.seen, self.method != Method::Auto || ledger.polishes());
        let is_clean =
            || ledger.book.best.variance < CLEAN * seen.equalized.typical_noise(seen.layout());
        let is_lost = || {
            ledger
                .tolerance()
                .is_some_and(|code| is_hopeless(seen, code))
        };
        let is_noisy = || has_tried && is_clean() || !is_chosen && is_lost();
        // Each of two antennas has an amplifier of its own, and no one curve describes their sum.
        seen.map.mode.second_antenna.is_none() && !(block.marks.is_empty() && is_noisy())
    }

    /// Filtered saturation and an amplifier look much alike, but only a converter has square axes.
    /// Aliasing may hide half of its distortion from the probe.
    fn suspects_filtered(&mut self, block: Block, evidence: Evidence, ledger: &mut Ledger) -> bool {
        let is_hidden = !block.damage.is_certain() && !block.damage.is_applied;
        if self.adc != AdcMethod::Auto || !is_hidden || block.excerpt.samples.is_empty() {
            return false;
        }
        ledger.book.is_round = !self.filtered.sees_axes(block.excerpt);
        if ledger.book.is_round {
            return false;
        }
        if !self.passes.is_probed() {
            self.passes.probe(block.seen, None, ledger);
        }
        let Passes {
            estimate,
            decisions,
            restored,
            ..
        } = &mut self.passes;
        block
            .seen
            .channel
            .predict(&decisions.means, &mut restored.predicted);
        let strength = self
            .filtered
            .probe(block.seen, (estimate, decisions), &restored.predicted);
        strength > CONVINCING.max(0.3 * evidence.strength)
    }

    /// Runs the passes of one model. If they gave the best tones so far, it returns what they learnt.
    fn attempt(
        &mut self,
        block: Block,
        Explanation {
            model,
            mut evidence,
            curve,
        }: Explanation,
        ledger: &mut Ledger,
        effort: Effort,
    ) -> Option<Explanation> {
        let code = ledger.tolerance();
        let (level, square) = (evidence.level, evidence.square);
        let (mut schedule, mut noise_model) = (model.schedule(), NoiseModel::BeforeChannel);
        let transmitter: &mut dyn TransmitterModel = match (model, &mut self.published) {
            (Model::Analog, _) => self.analog.begin(level, curve, code),
            (Model::Shaped, _) => self.shaped.begin(level, curve),
            (Model::Digital, _) => self.clipper.begin(level, None),
            (Model::Axes, _) => self.clipper.begin(square.ratio, Some(square.angle)),
            (Model::Interpolated, _) => self.interpolated.begin(square),
            (Model::Sparse, Some(published)) => {
                schedule.passes = published
                    .begin(block.seen, code, effort)
                    .min(schedule.passes);
                published
            }
            _ => {
                noise_model = NoiseModel::AfterChannel;
                &mut Linear
            }
        };
        let is_marked = model != Model::Filtered && !block.marks.is_empty();
        let converter: Option<&mut dyn AdcModel> = match model {
            Model::Filtered => Some(&mut self.filtered),
            _ => is_marked.then_some(&mut self.saturation),
        };
        schedule.passes = effort.budget(schedule.passes);
        let mut models = Models {
            transmitter,
            converter,
            noise_model,
            schedule,
        };
        let last = self.passes.run(block, &mut models, ledger)?;
        let (best, ratio) = (&mut ledger.book.best, ledger.book.outcome.clip_ratio);
        if is_marked && self.keeps_samples && last < RELAPSED * best.variance {
            (self.saturation).restored_samples(block, &mut best.damage.restored);
        } else if let (Model::Filtered, Some(ratio)) = (model, ratio)
            // It explains part of an amplifier too, and no model of one is there to do better.
            && (self.method != Method::None || is_boxed(&block.excerpt.samples))
        {
            best.damage.kind = Some(RailKind::Filtered);
            best.damage.share = libm::erfcf(ratio / SQRT_2);
        }
        evidence.level = ratio.unwrap_or(level);
        evidence.square.ratio = evidence.level;
        let curve = ledger.book.outcome.curve;
        Some(Explanation {
            model,
            evidence,
            curve,
        })
    }
}
