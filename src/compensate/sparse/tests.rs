//! The methods on whole symbols, through the stage that the receiver uses.

use super::*;
use crate::compensate::{Compensation, CompensationOptions, Method};
use crate::dsp::simd::on_every_level;
use crate::dsp::testing::{bytes, noise, worst_error};
use crate::dsp::{C32, Fft, Grid, Modulation};
use crate::waveform::{NativeSpec, Waveform};
use dft::Dft;

/// Bare symbols through a limiter, Rayleigh taps and noise, with the channel known.
#[derive(Clone, Copy)]
struct Link {
    size: usize,
    reserved: usize,
    modulation: Modulation,
    clip_ratio: f32,
    /// How many peaks are set to zero.
    annihilated: usize,
    /// A gain that the receiver is not told.
    gain: f32,
    taps: usize,
    snr_db: f32,
    symbols: u64,
}

const WIHT_PAPER: Link = Link {
    size: 512,
    reserved: 0,
    modulation: Modulation::Qam16,
    clip_ratio: 1.3,
    annihilated: 0,
    gain: 1.0,
    taps: 4,
    snr_db: 31.0,
    symbols: 150,
};
const SABMP_PAPER: Link = Link {
    reserved: 102,
    modulation: Modulation::Qam64,
    clip_ratio: 1.566,
    taps: 7,
    snr_db: 30.0,
    ..WIHT_PAPER
};
const MILD: Link = Link {
    size: 197,
    reserved: 40,
    clip_ratio: 1.6,
    taps: 0,
    symbols: 20,
    ..WIHT_PAPER
};

#[derive(Default)]
struct Score {
    bit_errors: f32,
    error_power: f32,
    claimed_power: f32,
    skipped: u32,
}

impl Link {
    fn waveform(&self) -> Waveform {
        let (fft_size, reserved) = (self.size, self.reserved);
        Waveform::bare(&NativeSpec {
            fft_size,
            reserved,
            guard: Some(0),
            null_dc: false,
            pilots: Some(0),
            ..NativeSpec::default()
        })
        .unwrap()
    }

    /// Fills `frame`. Returns the tones that were sent and the samples that were clipped.
    fn send(&self, frame: &mut Frame, seed: u64) -> (Vec<C32>, Vec<usize>) {
        let (layout, points, mut dft) = (
            frame.layout(),
            self.modulation.points(),
            Dft::new(self.size),
        );
        let mut sent = vec![C32::ZERO; self.size];
        for (&k, byte) in layout.data().iter().zip(bytes(self.size, 3 * seed)) {
            sent[k] = points[usize::from(byte) % points.len()];
        }
        let mut x = sent.clone();
        dft.inverse(&mut x);
        let level = self.clip_ratio * (layout.active() as f32 / self.size as f32).sqrt();
        let mut clipped: Vec<usize> = (0..self.size).collect();
        clipped.sort_by(|&a, &b| x[b].norm().total_cmp(&x[a].norm()));
        clipped.truncate(
            self.annihilated
                .max(x.iter().filter(|x| x.norm() > level).count()),
        );
        for &n in &clipped {
            x[n] = if self.annihilated > 0 {
                C32::ZERO
            } else {
                x[n] * level / x[n].norm()
            };
        }
        dft.forward(&mut x);

        let mut channel = if self.taps == 0 {
            vec![C32::ONE]
        } else {
            noise(self.taps, 1.0 / self.taps as f32, 3 * seed + 1)
        };
        channel.resize(self.size, C32::ZERO);
        Fft::new(self.size).forward(&mut channel);
        let power = x.iter().map(C32::norm_sqr).sum::<f32>() / self.size as f32
            * 10f32.powf(-self.snr_db / 10.0);
        let mut received = Grid::new(1, self.size);
        for (k, noise) in noise(self.size, power, 3 * seed + 2)
            .into_iter()
            .enumerate()
        {
            received[0][k] = self.gain * channel[k] * x[k] + noise;
        }
        frame.set_symbols(self.modulation, &received, &channel, power);
        (sent, clipped)
    }

    /// `method` may also be "oracle".
    fn score(&self, method: &str, parameters: &str) -> Score {
        let (waveform, probe, mut score) = (self.waveform(), Probe::default(), Score::default());
        let mut stage = Compensation::new(&waveform, &CompensationOptions::off()).unwrap();
        if method != "none" {
            let method = (method != "oracle").then(|| method.parse().unwrap());
            stage = stage.with_compensator(
                probe
                    .compensator(method, &waveform, &parameters.parse().unwrap())
                    .unwrap(),
            );
        }
        let mut frame = Frame::new(&waveform);
        for seed in 0..self.symbols {
            let (sent, clipped) = self.send(&mut frame, seed);
            probe.set_supports([clipped]);
            stage.process(&mut frame).unwrap();
            for &k in waveform.layout().data() {
                let tone = frame.estimate().tones()[0][k];
                score.bit_errors += (self.modulation.nearest(tone)
                    ^ self.modulation.nearest(sent[k]))
                .count_ones() as f32;
                score.error_power += (tone - sent[k]).norm_sqr();
                score.claimed_power += frame.estimate().variance(0, k);
            }
            score.skipped += frame.outcome().skipped;
        }
        score
    }
}

#[test]
fn the_best_forms_come_near_the_oracle_on_the_same_tones() {
    let reliable = "count = 275, corrective = none";
    for (link, tones) in [
        (
            Link {
                snr_db: 21.0,
                ..WIHT_PAPER
            },
            reliable,
        ),
        (WIHT_PAPER, reliable),
        (SABMP_PAPER, "tones = reserved"),
    ] {
        let oracle = link.score("oracle", tones).bit_errors;
        assert!(oracle < 0.55 * link.score("none", "").bit_errors);
        for method in ["wpal", "fbmp", "sabmp"] {
            let errors = link.score(method, tones).bit_errors;
            assert!(errors < 1.3 * oracle, "{method}: {errors} against {oracle}");
        }
    }
}

#[test]
fn wiht_and_panc_help_in_both_forms() {
    let plain = WIHT_PAPER.score("none", "").bit_errors;
    for (method, parameters) in [
        ("wiht", ""),
        ("wiht", "form = paper, count = 275"),
        ("panc", ""),
        ("panc", "form = paper"),
    ] {
        assert!(
            2.5 * WIHT_PAPER.score(method, parameters).bit_errors < plain,
            "{method} {parameters}"
        );
    }
}

#[test]
fn each_corrective_stage_improves_on_the_first() {
    let link = Link {
        modulation: Modulation::Qam64,
        clip_ratio: 1.6,
        taps: 0,
        snr_db: 28.0,
        symbols: 30,
        ..WIHT_PAPER
    };
    let error = |corrective| {
        link.score("fbmp", &format!("count = 128, corrective = {corrective}"))
            .error_power
    };
    for corrective in ["perturbation", "estimate", "reliability"] {
        assert!(error(corrective) < 0.9 * error("none"), "{corrective}");
    }
}

#[test]
fn sabmp_refines_a_rough_sparsity_rate() {
    let link = Link {
        taps: 0,
        symbols: 30,
        ..SABMP_PAPER
    };
    let error = |refine| {
        link.score(
            "sabmp",
            &format!("form = paper, weighting = distance, known_noise = true, sparsity = 1, refine = {refine}"),
        )
        .error_power
    };
    assert!(error(true) < 0.9 * error(false));
}

#[test]
fn sabmp_refines_a_noise_that_starts_too_high() {
    let link = Link {
        taps: 0,
        symbols: 30,
        ..SABMP_PAPER
    };
    let error = |parameters: &str| {
        let parameters = format!("form = paper, weighting = distance, {parameters}");
        link.score("sabmp", &parameters).error_power
    };
    let refined = error("refine = true");
    assert!(refined < 0.7 * error("refine = false"));
    assert!(refined < 1.3 * error("known_noise = true"));
}

#[test]
fn after_annihilation_l1_ls_beats_l1_which_beats_the_smallest_samples() {
    let link = Link {
        size: 256,
        reserved: 51,
        modulation: Modulation::Qam32,
        clip_ratio: 9.0,
        annihilated: 8,
        snr_db: 30.0,
        symbols: 100,
        ..MILD
    };
    let errors = ["l1-ls", "l1", "smallest-samples"]
        .map(|method| link.score(method, "form = paper, sparsity = 8").error_power);
    assert!(errors.is_sorted(), "{errors:?}");
}

#[test]
fn every_method_undoes_clipping_at_an_unknown_gain_with_honest_variances() {
    let unclipped = Link {
        clip_ratio: 9.0,
        ..MILD
    }
    .score("none", "")
    .error_power;
    for method in [
        "l1",
        "l1-ls",
        "wpal",
        "fbmp",
        "sabmp",
        "wiht",
        "panc",
        "bandlimited",
    ] {
        on_every_level(|| {
            let score = Link { gain: 1.07, ..MILD }.score(method, "");
            assert!(
                score.error_power < 1.8 * unclipped,
                "{method}: {}",
                score.error_power / unclipped
            );
            assert!(
                (0.7..1.4).contains(&(score.claimed_power / score.error_power)),
                "{method}"
            );
        });
    }
}

#[test]
fn panc_returns_what_was_sent_when_there_is_no_noise() {
    let link = Link {
        snr_db: 80.0,
        ..MILD
    };
    let waveform = link.waveform();
    let options = CompensationOptions {
        method: Method::Panc,
        ..CompensationOptions::off()
    };
    let (mut stage, mut frame) = (
        Compensation::new(&waveform, &options).unwrap(),
        Frame::new(&waveform),
    );
    let (sent, _) = link.send(&mut frame, 1);
    stage.process(&mut frame).unwrap();
    assert!(worst_error(&frame.estimate().tones()[0], &sent) < 2e-3);
}

#[test]
fn unclipped_and_singular_symbols_are_left_alone_and_counted() {
    let clean = Link {
        clip_ratio: 9.0,
        ..MILD
    };
    assert!(clean.score("sabmp", "").skipped >= 17);
    let (plain, singular) = (
        MILD.score("none", ""),
        MILD.score("wiht", "tones = reserved, sparsity = 60, weighting = none"),
    );
    assert_eq!(
        (singular.skipped, singular.error_power),
        (20, plain.error_power)
    );
}

#[test]
fn garbage_never_panics_or_spreads() {
    let waveform = MILD.waveform();
    let mut frame = Frame::new(&waveform);
    let mut received = Grid::new(1, MILD.size);
    for name in [
        "l1",
        "l1-ls",
        "smallest-samples",
        "wpal",
        "fbmp",
        "sabmp",
        "wiht",
        "panc",
        "bandlimited",
    ] {
        for form in ["form = paper", ""] {
            let options = CompensationOptions {
                method: name.parse().unwrap(),
                sparse: form.parse().unwrap(),
                ..CompensationOptions::off()
            };
            let mut stage = Compensation::new(&waveform, &options).unwrap();
            for (power, channel, variance) in [
                (0.0, 1.0, 0.0),
                (1.0, 1.0, 0.0),
                (1e30, 1.0, 1e-3),
                (1.0, 0.0, 1.0),
                (f32::NAN, 1.0, 1e-3),
            ] {
                received[0].copy_from_slice(&noise(MILD.size, power, 1));
                frame.set_symbols(
                    Modulation::Qam16,
                    &received,
                    &[C32::from(channel); MILD.size],
                    variance,
                );
                stage.process(&mut frame).unwrap();
                assert!(
                    power.is_nan()
                        || frame.estimate().tones()[0]
                            .iter()
                            .all(|tone| tone.is_finite()),
                    "{name}"
                );
            }
        }
    }
}

#[test]
fn what_cannot_work_is_refused_with_the_reason() {
    let waveform = WIHT_PAPER.waveform();
    let cases = [
        (Method::Wpal, "tones = reserved", "has none"),
        (Method::L1, "form = paper", "has none"),
        (Method::Bandlimited, "", "spare band"),
        (Method::Wiht, "count = 600", "between 1 and 512"),
        (Method::Fbmp, "searches = 0", "searches must be"),
        (Method::Wpal, "leaf = 0.2", "between 0.5 and 1"),
    ];
    for (method, parameters, words) in cases {
        let options = CompensationOptions {
            method,
            sparse: parameters.parse().unwrap(),
            ..CompensationOptions::off()
        };
        let message = Compensation::new(&waveform, &options)
            .err()
            .unwrap()
            .to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn vector_decisions_match_the_constellation() {
    let waveform = Link {
        size: 256,
        ..WIHT_PAPER
    }
    .waveform();
    let (tones, mut decisions) = (noise(256, 1.5, 1), decisions::Decisions::new(256));
    for modulation in Modulation::all() {
        let symbol = symbol::Symbol {
            layout: waveform.layout(),
            modulation,
            tones: &tones,
            noise: &[1.0; 256],
            pilots: &[C32::ZERO; 256],
            guide: None,
        };
        let nearest: Vec<C32> = tones.iter().map(|&tone| modulation.decide(tone)).collect();
        on_every_level(|| {
            decisions.decide(&symbol, C32::ONE);
            assert!(
                worst_error(&decisions.points, &nearest) < 1e-6,
                "{modulation}"
            );
        });
    }
}
