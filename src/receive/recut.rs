//! Cuts a block's FFT windows again, from samples that a remedy has changed.

use super::front_end::Tuner;
use super::spur_fit::SpurShapes;
use super::sync::{Spurs, Timing};
use super::{Arrival, Excerpt, Findings, Observation, SpurFit};
use crate::dsp::simd::LANES;
use crate::dsp::{C32, Fft, Retimer, phasor};
use crate::waveform::{Dimensions, MAX_FRAME_SAMPLES};

/// The samples that are tuned at once.
const PIECE: usize = 512;

/// It reuses the timing and the carrier that sync found, so it needs no preamble.
pub(crate) struct Recutter {
    /// Most streams never need one, so it is built on first use, for a ratio of rates.
    tuner: Option<(f64, Tuner)>,
    /// The share of the waveform's rate that it must pass.
    occupied: f64,
    baseband: Vec<C32>,
    retimer: Retimer,
    retimed: Vec<C32>,
    fft: Fft,
    shapes: SpurShapes,
}

impl Recutter {
    pub fn new(dimensions: &Dimensions) -> Self {
        let ((low, high), size) = (dimensions.layout().band(), dimensions.layout().fft_size());
        Self {
            tuner: None,
            occupied: high - low,
            baseband: Vec::with_capacity(2 * MAX_FRAME_SAMPLES),
            retimer: Retimer::new(high - low),
            retimed: Vec::with_capacity(MAX_FRAME_SAMPLES),
            fft: Fft::new(size),
            shapes: SpurShapes::new(size),
        }
    }

    /// Fills in all of `again` but its channel and equalized tones. `samples` stand in for those of
    /// the `excerpt` of `seen`, which must have a stride of 1. Spurs are fitted to them afresh.
    pub fn recut(
        &mut self,
        seen: &Observation,
        (excerpt, samples): (&Excerpt, &[C32]),
        again: &mut Observation,
    ) {
        self.tune(excerpt, samples);
        let (arrival, options, mode) = (&seen.arrival, &excerpt.options, &*seen.map.mode);
        // The mixer and the resampler have started afresh, at the excerpt's first sample.
        let lead = arrival.window - excerpt.first as f64;
        let (pace, ratio) = (1.0 + arrival.clock, options.ratio);
        let first = (lead / ratio).round();
        again.arrival = Arrival {
            window: excerpt.first as f64 + first * ratio,
            mixer_phase: (options.offset * first * ratio).fract(),
            dc: arrival.dc * phasor(arrival.mixer_phase - options.offset * lead),
            spurs: Spurs::default(),
            restored: false,
            ..*arrival
        };
        let mut timing = Timing {
            first: first as usize,
            cfo: arrival.cfo,
            slips: arrival.slips,
            ..Timing::default()
        };
        // A frame at the very end of a stream may lack a few samples.
        let end = timing.first + mode.window_offset(seen.map.rows()) + mode.layout.fft_size();
        let len = self.baseband.len().max(end) + 2 * LANES;
        self.baseband.resize(len + self.retimer.reach(), C32::ZERO);
        let mut samples = &self.baseband;
        if pace != 1.0 {
            (self.retimer).read(
                samples,
                (first, pace),
                len - timing.first,
                &mut self.retimed,
            );
            (samples, timing.first) = (&self.retimed, 0);
        }

        again.map.copy_from(&seen.map);
        again.received.set_rows(seen.map.rows());
        let (place, tones) = ((mode, &again.arrival), &mut again.received);
        timing.cut(samples, mode, (again.arrival.dc, arrival.scale), tones);
        self.fft.forward_rows(tones);
        (again.spurs, again.findings) = (SpurFit::under(seen), Findings::default());
        self.shapes.tune(&again.spurs);
        self.shapes.refit(&mut again.spurs, place, tones, None);
        self.shapes.add(&again.spurs, -1.0, place, tones);
    }

    fn tune(&mut self, excerpt: &Excerpt, samples: &[C32]) {
        let options = excerpt.options;
        self.tuner.take_if(|kept| kept.0 != options.ratio);
        let (_, tuner) = self.tuner.get_or_insert_with(|| {
            let tuner = Tuner::new(&options, self.occupied);
            (
                options.ratio,
                tuner.expect("the front end has built the same"),
            )
        });
        tuner.set_offset(options.offset);
        self.baseband.clear();
        let mut piece = [C32::ZERO; PIECE];
        for samples in samples.chunks(PIECE) {
            for (value, sample) in piece.iter_mut().zip(samples) {
                *value = sample - excerpt.finding.dc;
            }
            tuner.process(&piece[..samples.len()], &mut self.baseband);
        }
        tuner.finish(&mut self.baseband);
    }
}
