//! Finds the clipping and the level that give the most power within limits on leakage and EVM.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::gauge::Gauge;
use super::{Drive, Mask, SOFTEST};
use crate::dsp::{C32, Grid};
use crate::impair::WideSymbol;
use crate::transmit::meter::Meter;
use crate::transmit::{Burst, Framer, Modulator, PeakOptions, PeakReduction};
use crate::waveform::dvb_t::DATAGRAM;
use crate::waveform::{Layout, Place, Waveform};
use crate::{Error, Result};

/// Enough samples of random frames to give the level within about 0.05 dB at a limit of -45 dB.
const TRIAL_SAMPLES: usize = 1 << 15;
/// Longer frames have the same statistics.
const LONGEST_TRIAL_BYTES: usize = 1500;
/// The clipping ratios that are tried start here.
const HARDEST: f64 = 0.3;
/// Clipping at the first threshold gives an EVM of -10 dB, and at the second one of -60 dB.
const THRESHOLDS: [f64; 2] = [0.6, 3.2];
/// How closely ratios and thresholds are found.
const RATIO_TOLERANCE: f64 = 0.003;
const THRESHOLD_TOLERANCE: f64 = 0.015;
/// The step by which the threshold is raised for as long as that costs no power.
const THRESHOLD_STEP: f64 = 0.05;
/// A pass of clip-and-filter must gain this much, in dB, to be worth its time.
const WORTHWHILE_DB: f64 = 0.05;
/// The back-off over which the slope of the leakage is taken, in dB.
const SLOPE_STEP_DB: f64 = 0.2;

/// Random frames, and what an amplifier makes of them.
pub(super) struct Trials<'a> {
    mask: &'a Mask,
    waveform: &'a Waveform,
    layout: &'a Layout,
    hardest: f64,
    bursts: Vec<Burst>,
    gauge: Gauge,
}

impl<'a> Trials<'a> {
    pub fn new(
        mask: &'a Mask,
        waveform: &'a Waveform,
        mut framer: Framer,
        frame_bytes: usize,
        hardest: Option<f64>,
    ) -> Result<Self> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let (mut modulator, mut burst) = (Modulator::new(waveform), Burst::new(waveform));
        let len = if waveform.is_dvb_t() {
            DATAGRAM
        } else {
            frame_bytes.min(LONGEST_TRIAL_BYTES)
        };
        let (mut data, mut bursts, mut samples) = (vec![0; len], Vec::new(), 0);
        while samples < TRIAL_SAMPLES {
            framer.invent(&mut data, &mut random);
            framer.frame(&data, Place::new(0, samples as u64, false), &mut burst)?;
            modulator.modulate(&mut burst);
            samples += burst.samples.len();
            // A burst has room for the longest frame, which is too much to keep many of.
            let mut tones = Grid::new(burst.tones.rows(), burst.tones.columns());
            tones.copy_from(&burst.tones);
            bursts.push(Burst {
                header: burst.header,
                tones,
                samples: Vec::new(),
            });
        }
        let layout = &waveform.mode(framer.header()).layout;
        Ok(Self {
            mask,
            waveform,
            layout,
            hardest: hardest.unwrap_or(HARDEST),
            bursts,
            gauge: Gauge::new(&mask.amplifier, layout),
        })
    }

    /// The best of the amplifier alone and of up to `most_passes` of clip-and-filter before it.
    pub fn best(&mut self, max_evm: f64, most_passes: usize) -> Result<Drive> {
        let peaks = self.mask.peaks.clone().unwrap_or_default();
        self.modulate(&peaks, self.hardest)?;
        self.check_reach()?;
        // What is left with the amplifier backed off all the way is not the drive's doing.
        let floor = self.drive(&peaks, SOFTEST)?.evm_db;
        let max_evm = 10.0 * (10f64.powf(max_evm / 10.0) + 10f64.powf(floor / 10.0)).log10();

        let hardest = self.hardest_within_mask(self.hardest)?;
        let keeps_evm = |ratio| Ok(self.drive(&peaks, ratio)?.evm_db <= max_evm);
        let ratio = lowest([hardest, SOFTEST], RATIO_TOLERANCE, keeps_evm)?;
        let mut best = self.drive(&peaks, ratio)?;
        for passes in (1..=most_passes).filter(|_| self.mask.peaks.is_none()) {
            let keeps_evm = |threshold| Ok(self.clipped(threshold, passes)?.evm_db <= max_evm);
            let mut threshold = lowest(THRESHOLDS, THRESHOLD_TOLERANCE, keeps_evm)?;
            let mut drive = self.clipped(threshold, passes)?;
            // Where the preamble's peaks set the level, clipping below them only takes power away.
            while threshold < THRESHOLDS[1] {
                threshold += THRESHOLD_STEP;
                let gentler = self.clipped(threshold, passes)?;
                if gentler.output_backoff_db > drive.output_backoff_db {
                    break;
                }
                drive = gentler;
            }
            if drive.evm_db <= max_evm
                && drive.output_backoff_db < best.output_backoff_db - WORTHWHILE_DB
            {
                best = drive;
            }
        }

        self.modulate(&best.peaks, best.clip_ratio)?;
        let softer = best.clip_ratio * 10f64.powf(SLOPE_STEP_DB / 20.0);
        let saved = self.leakage(best.clip_ratio) - self.leakage(softer);
        // From a curve of second order to a limiter that a burst's tallest peak just touches.
        best.slope = (saved / SLOPE_STEP_DB).clamp(1.0, 20.0);
        Ok(best)
    }

    fn check_reach(&mut self) -> Result<()> {
        let (_, least) = self.first_within_mask(self.hardest);
        if least <= self.mask.max_leakage {
            return Ok(());
        }
        Err(Error::setting(format!(
            "a leakage of {} dB cannot be had from {}: the best is {} dB, with it backed off by \
             up to 30 dB, so raise 'max_leakage'",
            self.mask.max_leakage,
            self.mask.amplifier,
            least.ceil()
        )))
    }

    /// The hardest drive behind clip-and-filter.
    fn clipped(&mut self, threshold: f64, passes: usize) -> Result<Drive> {
        let peaks = PeakOptions {
            reduction: PeakReduction::ClipFilter,
            // Two decimals are what is reported.
            threshold: Some(((threshold * 100.0).round() / 100.0) as f32),
            iterations: Some(passes),
            oversampling: (passes > 1).then_some(2),
            ..PeakOptions::default()
        };
        // An amplifier that saturates well below the threshold would make the clipping pointless.
        let hardest = self.hardest.max(0.9 * threshold);
        self.modulate(&peaks, hardest)?;
        let ratio = self.hardest_within_mask(hardest)?;
        self.drive(&peaks, ratio)
    }

    /// Makes the bursts with `peaks`, for trials at clipping ratios from `hardest` up.
    fn modulate(&mut self, peaks: &PeakOptions, hardest: f64) -> Result<()> {
        let mut modulator = Modulator::new(self.waveform);
        if let Some(reducer) = peaks.build(self.layout)? {
            modulator = modulator.with_peak_reducer(reducer);
        }
        let mut samples = Vec::new();
        for burst in &mut self.bursts {
            modulator.modulate(burst);
            samples.extend_from_slice(&burst.samples);
            samples.extend([C32::ZERO; 16]);
        }
        self.gauge.load(&samples, hardest);
        Ok(())
    }

    fn leakage(&mut self, clip_ratio: f64) -> f64 {
        self.gauge.leakage(clip_ratio).db().unwrap_or(0.0)
    }

    /// A ratio that keeps to the limit, or else the one that comes nearest, and its leakage. A fitted
    /// polynomial ripples near zero, so it may leak more when it is backed off further.
    fn first_within_mask(&mut self, hardest: f64) -> (f64, f64) {
        let mut best = (SOFTEST, self.leakage(SOFTEST));
        let mut ratio = hardest;
        while self.mask.amplifier.is_measured() && ratio < SOFTEST {
            ratio *= 1.25;
            match self.leakage(ratio) {
                leakage if leakage <= self.mask.max_leakage => return (ratio, leakage),
                leakage if leakage < best.1 => best = (ratio, leakage),
                _ => {}
            }
        }
        best
    }

    fn hardest_within_mask(&mut self, hardest: f64) -> Result<f64> {
        let (range, limit) = (
            [hardest, self.first_within_mask(hardest).0],
            self.mask.max_leakage,
        );
        lowest(range, RATIO_TOLERANCE, |ratio| {
            Ok(self.leakage(ratio) <= limit)
        })
    }

    /// What the bursts, as last modulated with `peaks`, come to at `clip_ratio`.
    fn drive(&self, peaks: &PeakOptions, clip_ratio: f64) -> Result<Drive> {
        let amplifier = &self.mask.amplifier;
        let symbol = WideSymbol::new(self.layout.fft_size(), Some((amplifier, clip_ratio)))?;
        let mut meter = Meter::new(self.waveform, symbol, clip_ratio as f32);
        self.bursts
            .iter()
            .for_each(|burst| meter.measure(burst, None));
        let power = meter.likeness.gain().norm_sqr() * f64::from(self.layout.power);
        Ok(Drive {
            peaks: peaks.clone(),
            clip_ratio,
            output_backoff_db: 10.0 * (clip_ratio.powi(2) / power).log10(),
            evm_db: meter.likeness.evm_db().unwrap_or(0.0),
            amplifier: amplifier.clone(),
            max_leakage: self.mask.max_leakage,
            slope: 1.0,
        })
    }
}

/// The lowest value of a range from which on `holds` does, by bisection of its logarithm. The top
/// of the range if there is none.
fn lowest(
    [mut low, mut high]: [f64; 2],
    tolerance: f64,
    mut holds: impl FnMut(f64) -> Result<bool>,
) -> Result<f64> {
    while high > low * (1.0 + tolerance) {
        let middle = (low * high).sqrt();
        *if holds(middle)? { &mut high } else { &mut low } = middle;
    }
    Ok(high)
}
