//! The methods that iterate between decisions and a model of the distortion, and `auto`, which
//! chooses among them for each frame.

mod blend;
mod cancel;
mod clipper;
mod filtered;
mod learn;
mod oversampler;
mod passes;
mod polyphase;
mod saturation;

use super::{CompensationOptions, Compensator, Context, Effort, Method};
use crate::dsp::Curve;
use crate::receive::{AdcMethod, Blame, Estimate, Frame, MAX_MARKED_RATIO, Outcome};
use crate::waveform::Waveform;
use cancel::{Cancel, knots_for};
use clipper::Clipper;
use filtered::Filtered;
use learn::Evidence;
use passes::{Converter, Linear, Pass, Passes, Sender};
use saturation::Saturation;

/// The gain in log likelihood that a model must promise before any pass is spent on it. Noise
/// alone reaches it in about one frame of a thousand.
const CONVINCING: f32 = 9.0;

/// A frame whose variance is within this factor of its noise has nothing more to give.
const CLEAN: f32 = 1.3;

/// A model of the transmitter.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Transmitter {
    Linear,
    Analog,
    Digital,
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
    cancel: Cancel,
    clipper: Clipper,
    saturation: Saturation,
    filtered: Filtered,
    /// Where an attempt works, until it proves better than those before it.
    trial: Estimate,
}

/// How the attempts on one frame stand.
struct Standing {
    outcome: Outcome,
    variance: f32,
    /// The variance of the frame's own tones, while the beliefs are still about those.
    decided: Option<f32>,
    attempts: u32,
}

impl Iterative {
    /// `None` if the options ask for none of these methods.
    pub fn new(waveform: &Waveform, options: &CompensationOptions) -> Option<Self> {
        let own = matches!(options.method, Method::Auto | Method::Cancel | Method::Ep);
        let told = options.amplifier.as_ref().map(|(distortion, ratio)| {
            let level = *ratio as f32;
            let curve = Curve::through(knots_for(level.clamp(0.4, 2.4)), |r| {
                distortion.curve(r / level) * r
            });
            Told {
                curve: curve.normalized(),
                level,
                digital: distortion.is_digital(),
            }
        });
        let layout = waveform.layout();
        (own || matches!(options.adc, AdcMethod::Auto | AdcMethod::Ep)).then(|| Self {
            method: if own { options.method } else { Method::None },
            adc: options.adc,
            told,
            passes: Passes::new(waveform),
            cancel: Cancel::new(layout),
            clipper: Clipper::new(waveform),
            saturation: Saturation::new(layout),
            filtered: Filtered::new(layout),
            trial: Estimate::new(waveform),
        })
    }

    /// The transmitter models to try, in order.
    fn suspects(&self, evidence: Evidence) -> &'static [Transmitter] {
        use Transmitter::{Analog, Digital};
        match (
            self.method,
            self.told.map_or(evidence.digital, |told| told.digital),
        ) {
            (Method::Cancel, _) => &[Analog],
            (Method::Ep, _) => &[Digital],
            (Method::Auto, _) if evidence.strength < CONVINCING && self.told.is_none() => &[],
            (Method::Auto, false) => &[Analog, Digital],
            (Method::Auto, true) => &[Digital, Analog],
            _ => &[],
        }
    }

    /// Whether filtered saturation would explain the frame's own tones, and how well.
    fn probe_filtered(&mut self, frame: &Frame, context: &Context) -> f32 {
        self.trial.copy_from(&frame.equalized);
        self.passes
            .decide(frame, &mut self.trial, context, Blame::Sender);
        let Passes {
            beliefs,
            observed,
            expected,
            predicted,
            ..
        } = &mut self.passes;
        frame
            .channel
            .predict(frame.layout(), &beliefs.means, predicted);
        let pass = Pass {
            number: 0,
            frame,
            observed,
            estimate: &mut self.trial,
            beliefs,
            expected,
        };
        self.filtered.probe(&pass, &frame.channel, predicted)
    }

    /// Runs one pair of models, and keeps the result if it is the best so far.
    fn attempt(
        &mut self,
        frame: &Frame,
        (transmitter, adc): (Transmitter, Adc),
        level: f32,
        estimate: &mut Estimate,
        context: &mut Context,
        standing: &mut Standing,
    ) {
        let level = self.told.map_or(level, |told| told.level);
        self.cancel.begin(level, self.told.map(|told| told.curve));
        self.clipper.begin(level);
        let sender: &mut dyn Sender = match transmitter {
            Transmitter::Linear => &mut Linear,
            Transmitter::Analog => &mut self.cancel,
            Transmitter::Digital => &mut self.clipper,
        };
        let mut converter: Option<&mut dyn Converter> = match adc {
            Adc::Linear => None,
            Adc::Marked => Some(&mut self.saturation),
            Adc::Filtered => Some(&mut self.filtered),
        };
        let (was_good, decided) = (
            context.passed.is_some(),
            standing.decided.take().filter(|_| adc == Adc::Linear),
        );
        let lent = converter
            .as_mut()
            .map(|converter| &mut **converter as &mut dyn Converter);
        let (passes, variance) =
            self.passes
                .run(frame, sender, lent, &mut self.trial, context, decided);
        standing.attempts += 1;
        standing.outcome.passes += passes;
        // A model with more freedom always fits a little better, so a later one must win clearly.
        let margin = if standing.attempts == 1 { 1.0 } else { 0.9 };
        let won = variance < margin * standing.variance || (context.passed.is_some() && !was_good);
        if won || standing.attempts == 1 {
            standing.outcome = Outcome {
                passes: standing.outcome.passes,
                ..Outcome::default()
            };
            converter.inspect(|converter| converter.report(&mut standing.outcome));
            sender.report(&mut standing.outcome);
        }
        if won {
            standing.variance = variance;
            std::mem::swap(estimate, &mut self.trial);
            if adc == Adc::Marked {
                self.saturation
                    .restored_values(frame, &mut context.restored);
            }
        }
    }
}

impl Standing {
    fn is_settled(&self, frame: &Frame, context: &Context) -> bool {
        let clean = self.variance < CLEAN * frame.equalized.typical_noise(frame.layout());
        let spent = context.effort != Effort::Full || (context.passed.is_some() && !context.polish);
        self.attempts > 0 && (spent || (clean && frame.marks.is_empty()))
    }
}

impl Compensator for Iterative {
    fn compensate(
        &mut self,
        frame: &Frame,
        estimate: &mut Estimate,
        context: &mut Context,
    ) -> Outcome {
        if context.passed.is_some() {
            context.reencode(frame);
        }
        self.trial.copy_from(&frame.equalized);
        let variance = self
            .passes
            .decide(frame, &mut self.trial, context, Blame::Sender);
        let mut standing = Standing {
            outcome: Outcome::default(),
            variance,
            decided: Some(variance),
            attempts: 0,
        };
        let mut evidence = self.cancel.probe(frame, &self.trial, &self.passes.beliefs);

        let repairable = matches!(self.adc, AdcMethod::Auto | AdcMethod::Ep)
            && frame.arrival.ratio <= MAX_MARKED_RATIO;
        let adc = if repairable && !frame.marks.is_empty() {
            Adc::Marked
        } else {
            Adc::Linear
        };
        if adc == Adc::Marked {
            self.attempt(
                frame,
                (Transmitter::Linear, adc),
                0.0,
                estimate,
                context,
                &mut standing,
            );
            if !standing.is_settled(frame, context) {
                // Saturation looks much like a limiter, so look again now that it is repaired.
                self.passes.decide(frame, estimate, context, Blame::Sender);
                evidence = self.cancel.probe(frame, estimate, &self.passes.beliefs);
            }
        }
        let suspects = self.suspects(evidence);
        if let Some(&first) = suspects
            .first()
            .filter(|_| !standing.is_settled(frame, context))
        {
            self.attempt(
                frame,
                (first, adc),
                evidence.level,
                estimate,
                context,
                &mut standing,
            );
        }
        if self.adc == AdcMethod::Auto
            && frame.has_check()
            && adc == Adc::Linear
            && !standing.is_settled(frame, context)
        {
            let strength = self.probe_filtered(frame, context);
            standing.decided = None;
            if strength > CONVINCING.max(0.9 * evidence.strength) {
                self.attempt(
                    frame,
                    (Transmitter::Linear, Adc::Filtered),
                    0.0,
                    estimate,
                    context,
                    &mut standing,
                );
            }
        }
        if let Some(&second) = suspects
            .get(1)
            .filter(|_| !standing.is_settled(frame, context))
        {
            self.attempt(
                frame,
                (second, adc),
                evidence.level,
                estimate,
                context,
                &mut standing,
            );
        }
        standing.outcome
    }
}
