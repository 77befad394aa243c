//! The methods that iterate between decisions and a model of the distortion, and `auto`, which
//! chooses among them for each frame.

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
mod sampling;
mod saturation;
mod sites;
mod slope;

use super::overflow::STRAY_SHARE;
use super::prospect::Prospect;
use super::sparse::Sparse;
use super::{CompensationOptions, Compensator, Context, Effort, Method};
use crate::Result;
use crate::dsp::Curve;
use crate::receive::{AdcMethod, Estimate, Frame, NoiseModel, Outcome};
use crate::waveform::Waveform;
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

/// The gain in log likelihood that a model must promise before any pass is spent on it. Noise
/// alone reaches it in about one frame of a thousand.
const CONVINCING: f32 = 9.0;

/// A frame whose variance is within this factor of its noise has nothing more to give.
const CLEAN: f32 = 1.3;

/// The most passes that one attempt makes: as a rule, against saturation alone, and over a frame
/// that is all but lost to noise.
const MAX_PASSES: u32 = 30;
const SATURATED_PASSES: u32 = 60;
const DOUBTFUL_PASSES: u32 = 2;

/// A model of the transmitter.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Transmitter {
    Linear,
    /// Any curve, on the oversampled signal.
    Analog,
    /// A limiter at the waveform's rate.
    Digital,
    /// Any curve at the waveform's rate.
    Shaped,
    /// Clipping that is sparse in time, found by one of the papers' methods.
    Sparse,
}

/// A model of the receiver's converter.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Adc {
    Linear,
    Marked,
    Filtered,
}

/// The amplifier as the user described it.
#[derive(Clone, Copy)]
struct Told {
    curve: Curve,
    level: f32,
    digital: bool,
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
    published: Option<Published>,
    saturation: Saturation,
    filtered: Filtered,
    /// Where an attempt works, until it proves better than those before it.
    trial: Estimate,
}

/// One frame, and how the attempts on it stand.
struct Job<'a> {
    frame: &'a Frame,
    best: &'a mut Estimate,
    context: &'a mut Context,
    outcome: Outcome,
    /// The mean variance of the best estimate.
    variance: f32,
    /// That of the frame's own tones, while the trial and the decisions are still about those.
    decided: Option<f32>,
    attempts: u32,
    prospect: Prospect,
}

impl Iterative {
    /// `None` if the options ask for no compensation. Fails if the method cannot work on `waveform`.
    pub fn new(waveform: &Waveform, options: &CompensationOptions) -> Result<Option<Self>> {
        let algorithm = options.method.algorithm();
        let sparse = algorithm.map(|algorithm| Sparse::new(algorithm, waveform, &options.sparse));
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
            }
        });
        let layout = waveform.layout();
        let repairs = matches!(options.adc, AdcMethod::Auto | AdcMethod::Ep);
        Ok((repairs || options.method != Method::None).then(|| Self {
            method: options.method,
            adc: options.adc,
            told,
            passes: Passes::new(waveform),
            analog: Slope::new(waveform),
            shaped: Cancel::new(waveform, Polyphase::plain(layout)),
            clipper: Clipper::new(waveform),
            published,
            saturation: Saturation::new(waveform),
            filtered: Filtered::new(layout),
            trial: Estimate::new(waveform),
        }))
    }

    /// The transmitter models to try, in order.
    fn suspects(&self, evidence: Evidence) -> &'static [Transmitter] {
        use Transmitter::{Analog, Digital, Shaped};
        match (
            self.method,
            self.told.map_or(evidence.digital, |told| told.digital),
        ) {
            (Method::Cancel, false) => &[Analog],
            (Method::Cancel, true) => &[Shaped, Analog],
            (Method::Ep, _) => &[Digital],
            (Method::Auto, _) if !evidence.is_convincing() && self.told.is_none() => &[],
            (Method::Auto, false) => &[Analog, Digital],
            (Method::Auto, true) => &[Digital, Shaped, Analog],
            (Method::None, _) => &[],
            _ => &[Transmitter::Sparse],
        }
    }

    /// Looks for a transmitter's distortion in the best estimate so far.
    fn probe_transmitter(&mut self, job: &mut Job) -> Evidence {
        self.trial.copy_from(job.best);
        let variance = self.passes.decide(
            job.frame,
            &mut self.trial,
            job.context,
            NoiseModel::BeforeChannel,
        );
        if job.attempts == 0 {
            (job.variance, job.decided) = (variance, Some(variance));
        }
        self.analog
            .cancel
            .probe(job.frame, &self.trial, &self.passes.decisions)
    }

    /// Filtered saturation and an amplifier look much alike. A tie will do, unless the noise may be
    /// all that is wrong. A converter's square axes settle it even when aliasing hides half of its
    /// distortion from the probe.
    fn suspects_filtered(&mut self, job: &Job, evidence: Evidence) -> bool {
        let strength = self.probe_filtered(job);
        let is_tie = job.prospect == Prospect::Fair && strength > 0.9 * evidence.strength;
        strength > CONVINCING.max(0.3 * evidence.strength)
            && (is_tie || self.filtered.sees_axes(job.frame))
    }

    /// How well filtered saturation would explain the frame's own tones.
    fn probe_filtered(&mut self, job: &Job) -> f32 {
        let frame = job.frame;
        if job.decided.is_none() {
            self.trial.copy_from(&frame.equalized);
            self.passes.decide(
                frame,
                &mut self.trial,
                job.context,
                NoiseModel::BeforeChannel,
            );
        }
        let Passes {
            decisions,
            predicted,
            ..
        } = &mut self.passes;
        frame.channel.predict(&decisions.means, predicted);
        self.filtered
            .probe(frame, (&self.trial, decisions), predicted)
    }

    /// Runs one pair of models, and keeps the result if it is the best so far.
    fn attempt(&mut self, job: &mut Job, transmitter: Transmitter, adc: Adc, level: f32) {
        let level = self.told.map_or(level, |told| told.level);
        let curve = self.told.map(|told| told.curve);
        let transmitter: &mut dyn TransmitterModel = match transmitter {
            Transmitter::Linear => &mut Linear,
            Transmitter::Analog => self.analog.begin(job.frame, level, curve),
            Transmitter::Shaped => self.shaped.begin(level, curve),
            Transmitter::Digital => self.clipper.begin(level),
            Transmitter::Sparse => match &mut self.published {
                Some(published) => published.begin(job.frame, job.context.effort),
                None => return,
            },
        };
        let converter: Option<&mut dyn AdcModel> = match adc {
            Adc::Linear => None,
            Adc::Marked => Some(&mut self.saturation),
            Adc::Filtered => Some(&mut self.filtered),
        };
        let mut models = Models {
            transmitter,
            converter,
        };
        let good_before = job.context.good_packets();
        let decided = job.decided.take().filter(|_| adc == Adc::Linear);
        let most = match adc {
            Adc::Marked if job.attempts == 0 => SATURATED_PASSES,
            Adc::Linear if job.prospect != Prospect::Fair => DOUBTFUL_PASSES,
            _ => MAX_PASSES,
        };
        let attempt = self.passes.run(
            job.frame,
            &mut models,
            &mut self.trial,
            job.context,
            (decided, most),
        );

        job.attempts += 1;
        // A model with more freedom always fits a little better, so a later one must win clearly.
        let margin = if job.attempts == 1 { 1.0 } else { 0.9 };
        let won =
            attempt.variance < margin * job.variance || job.context.good_packets() > good_before;
        let passes = job.outcome.passes + attempt.outcome.passes;
        if won || job.attempts == 1 {
            job.outcome = attempt.outcome;
        }
        job.outcome.passes = passes;
        if won {
            job.variance = attempt.variance;
            std::mem::swap(job.best, &mut self.trial);
            job.context.restored.clear();
            if adc == Adc::Marked && !attempt.relapsed {
                self.saturation
                    .restored_samples(job.frame, &mut job.context.restored);
            }
        }
    }
}

impl Job<'_> {
    /// Whether no further attempt is wanted, or can be afforded.
    fn is_spent(&self) -> bool {
        let context = &self.context;
        let spent = context.effort != Effort::Full || (context.passed.is_some() && !context.polish);
        self.attempts > 0 && spent
    }

    fn is_settled(&self) -> bool {
        let frame = self.frame;
        let clean = || {
            frame.excerpt.marks.is_empty()
                && self.variance < CLEAN * frame.equalized.typical_noise(frame.layout())
        };
        self.is_spent() || (self.attempts > 0 && clean())
    }
}

impl Compensator for Iterative {
    fn compensate(
        &mut self,
        frame: &Frame,
        estimate: &mut Estimate,
        context: &mut Context,
    ) -> Outcome {
        if let Some(published) = self.published.as_mut().filter(|_| !frame.has_check()) {
            // Bare symbols have no decoder to ask and no channel to refit.
            return published.method.compensate(frame, estimate, context);
        }
        let prospect = match Prospect::of(frame) {
            _ if context.polish || self.method != Method::Auto => Prospect::Fair,
            // Under overload the least promising frames are the first to go without.
            Prospect::Doubtful if context.effort != Effort::Full => Prospect::Hopeless,
            prospect => prospect,
        };
        let mut job = Job {
            frame,
            best: estimate,
            context,
            outcome: Outcome::default(),
            variance: f32::INFINITY,
            decided: None,
            attempts: 0,
            prospect,
        };
        let repairable = matches!(self.adc, AdcMethod::Auto | AdcMethod::Ep);
        let adc = if repairable && !frame.excerpt.marks.is_empty() {
            // Saturation looks much like a limiter, so it is repaired before one is sought.
            self.attempt(&mut job, Transmitter::Linear, Adc::Marked, 0.0);
            if job.is_settled() {
                return job.outcome;
            }
            Adc::Marked
        } else {
            Adc::Linear
        };

        let evidence = self.probe_transmitter(&mut job);
        // Each of two antennas has an amplifier of its own, and no one curve describes their sum.
        let is_one_antenna = frame.mode.second_antenna.is_none();
        let most = match prospect {
            Prospect::Fair if is_one_antenna => usize::MAX,
            Prospect::Doubtful if is_one_antenna => 1,
            _ => 0,
        };
        let mut suspects = self.suspects(evidence).iter().take(most);
        if let Some(&likeliest) = suspects.next() {
            self.attempt(&mut job, likeliest, adc, evidence.level);
        }
        if self.adc == AdcMethod::Auto
            && frame.arrival.saturated_share < STRAY_SHARE
            && frame.has_check()
            && !frame.excerpt.is_applied
            // On turning axes the training symbols saturate differently, which passes for noise.
            && !job.is_spent()
            && self.suspects_filtered(&job, evidence)
        {
            self.attempt(&mut job, Transmitter::Linear, Adc::Filtered, 0.0);
        }
        while let Some(&other) = suspects.next().filter(|_| !job.is_settled()) {
            self.attempt(&mut job, other, adc, evidence.level);
        }
        job.outcome
    }
}
