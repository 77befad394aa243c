//! Links that only compensation saves. The receiver is told nothing, unless a test says so.

use unclip::compensate::{
    Compensation, CompensationOptions, Compensator, Context, Method, Receiver,
};
use unclip::dsp::{C32, Grid, Modulation, Resampler};
use unclip::fec::Code;
use unclip::impair::ChannelOptions;
use unclip::receive::{Estimate, Frame, FrontEndOptions, Outcome};

use crate::bench::{Signal, receive, waveform};

fn frames(name: &str, modulation: Modulation, code: Code) -> Signal {
    Signal::new(&waveform(name), modulation, code, &[1500; 20], 100)
}

fn native(modulation: Modulation) -> Signal {
    frames("native256", modulation, Code::None)
}

fn wifi_54() -> Signal {
    frames("wifi", Modulation::Qam64, Code::ThreeQuarters)
}

fn adc(snr_db: f64, ratio: f64, filtered: bool) -> ChannelOptions {
    let mut options = ChannelOptions::default();
    (options.snr, options.cfo, options.adc_bits) = (Some(snr_db), 1e-3, Some(8));
    (options.adc_ratio, options.adc_filtered) = (Some(ratio), filtered);
    options
}

fn outcomes(signal: &Signal, options: &CompensationOptions) -> Vec<Outcome> {
    let mut outcomes = Vec::new();
    receive(&signal.waveform, &signal.samples, options, |frame| {
        outcomes.push(frame.outcome())
    });
    outcomes
}

/// At least 18 of the 20 frames arrive, and at most 2 would have without compensation.
fn assert_saved(signal: &Signal, case: &str) {
    let plain = signal.delivered(&CompensationOptions::off());
    let compensated = signal.delivered(&CompensationOptions::default());
    assert!(
        plain <= 2 && compensated >= 18,
        "{case}: {plain}, then {compensated}"
    );
}

#[test]
fn overdriven_amplifiers_are_undone() {
    for (amplifier, ratio) in [("limiter", 1.0), ("rapp", 0.9), ("saleh", 1.1)] {
        let signal = wifi_54()
            .amplified(amplifier, ratio)
            .with_echoes()
            .shifted(1e-3);
        assert_saved(&signal.with_noise(30.0), amplifier);
    }
    let signal = native(Modulation::Qam256)
        .amplified("rapp", 1.8)
        .with_echoes();
    assert_saved(&signal.with_noise(40.0), "256-QAM");
}

#[test]
fn clipping_that_touches_few_symbols_is_found() {
    let (native, sizes) = (waveform("native64"), [1500; 1000]);
    let signal = Signal::new(&native, Modulation::Qam64, Code::None, &sizes, 100);
    let signal = signal.amplified("clipper", 2.1).with_echoes();
    let signal = signal.with_noise(36.0);
    let plain = signal.delivered(&CompensationOptions::off());
    let compensated = signal.delivered(&CompensationOptions::default());
    assert!(
        plain < 900 && compensated >= 995,
        "{plain}, then {compensated}"
    );
}

#[test]
fn deep_digital_clipping_is_undone() {
    for (modulation, ratio, snr_db) in [
        (Modulation::Qam64, 1.1, 30.0),
        (Modulation::Qam16, 0.6, 24.0),
    ] {
        let signal = native(modulation).amplified("clipper", ratio);
        assert_saved(&signal.with_noise(snr_db), modulation.name());
    }
}

#[test]
fn clipping_of_i_and_q_is_undone_and_named() {
    let signal = wifi_54().amplified("iq-clipper", 1.2).with_echoes();
    let signal = signal.shifted(1e-3).with_noise(32.0);
    assert_saved(&signal, "auto");
    let mut options = CompensationOptions::default();
    let is_named = |outcome: &&Outcome| {
        outcome.method == Some("iq") && (outcome.clip_ratio.unwrap() - 1.2).abs() < 0.1
    };
    assert!(outcomes(&signal, &options).iter().filter(is_named).count() >= 18);
    options.method = Method::Iq;
    assert!(signal.delivered(&options) >= 18);
}

#[test]
fn a_spur_is_fitted_inside_the_converter_however_its_rails_show() {
    for (filtered, dc_filter) in [(false, 0.0), (false, 1e-4), (true, 0.0)] {
        let mut options = adc(32.0, 1.4, filtered);
        options.spur = vec!["0,offset=0.17".parse().unwrap()];
        options.adc_dc_filter = dc_filter;
        assert_saved(
            &wifi_54().with_echoes().through(&options),
            &format!("{options:?}"),
        );
    }
}

#[test]
fn the_decoder_helps_every_constellation() {
    for (modulation, ratio) in [(Modulation::Qam32, 0.6), (Modulation::Qam1024, 1.4)] {
        let signal =
            frames("native256", modulation, Code::ThreeQuarters).amplified("limiter", ratio);
        assert_saved(&signal.with_noise(42.0), modulation.name());
    }
}

#[test]
fn saturation_is_undone_on_the_rails_and_behind_a_filter() {
    assert_saved(
        &wifi_54().with_echoes().through(&adc(32.0, 1.1, false)),
        "marked",
    );
    assert_saved(
        &wifi_54().with_echoes().through(&adc(30.0, 1.25, true)),
        "filtered",
    );
    let wifi_36 =
        frames("wifi", Modulation::Qam16, Code::ThreeQuarters).through(&adc(30.0, 1.25, true));
    assert!(wifi_36.delivered(&CompensationOptions::default()) >= 18);
}

#[test]
fn an_amplifier_and_a_saturated_converter_are_undone_together() {
    let signal = wifi_54()
        .amplified("rapp", 1.1)
        .with_echoes()
        .through(&adc(32.0, 1.4, false));
    assert_saved(&signal, "both");
    let outcomes = outcomes(&signal, &CompensationOptions::default());
    let both = |outcome: &&Outcome| (outcome.method, outcome.adc) == (Some("cancel"), Some("ep"));
    assert!(outcomes.iter().filter(both).count() >= 15);
}

#[test]
fn auto_names_each_of_the_senders_that_take_turns() {
    let one = || {
        Signal::new(
            &waveform("native256"),
            Modulation::Qam64,
            Code::None,
            &[1500],
            100,
        )
    };
    let senders = [
        (one().amplified("limiter", 1.2), Some("cancel"), Some(1.2)),
        (one().amplified("clipper", 1.3), Some("ep"), Some(1.3)),
        (one(), None, None),
        (one().amplified("limiter", 1.45), Some("cancel"), Some(1.45)),
    ];
    let mut signal = one();
    let turns = || senders.iter().cycle().take(12);
    signal.samples = turns()
        .flat_map(|sender| sender.0.samples.clone())
        .collect();
    let signal = signal.with_noise(34.0);
    assert_eq!(signal.delivered(&CompensationOptions::default()), 12);
    for (outcome, (_, method, ratio)) in outcomes(&signal, &CompensationOptions::default())
        .iter()
        .zip(turns())
    {
        assert_eq!(outcome.method, *method);
        let error = outcome.clip_ratio.unwrap_or(0.0) - ratio.unwrap_or(0.0);
        assert!(error.abs() < 0.1, "{outcome:?}");
    }
}

#[test]
fn frames_that_are_merely_noisy_cost_no_passes() {
    let signal = wifi_54().with_echoes().with_noise(16.0);
    assert!(signal.delivered(&CompensationOptions::off()) < 5);
    let outcomes = outcomes(&signal, &CompensationOptions::default());
    assert!(
        outcomes
            .iter()
            .filter(|outcome| outcome.passes == 0)
            .count()
            >= 19
    );
}

#[test]
fn a_known_amplifier_saves_passes_and_a_wrong_one_costs_no_frames() {
    let signal = native(Modulation::Qam64)
        .amplified("limiter", 1.0)
        .with_noise(34.0);
    let told = |name: &str, ratio| {
        let mut options = CompensationOptions::default();
        options.amplifier = Some((name.parse().unwrap(), ratio));
        options
    };
    // A long frame gives the amplifier away at once, and a short one does not.
    let short = Signal::new(
        &waveform("native256"),
        Modulation::Qam64,
        Code::None,
        &[60; 100],
        100,
    )
    .amplified("clipper", 1.3)
    .with_noise(34.0);
    let passes = |options| {
        outcomes(&short, &options)
            .iter()
            .map(|outcome| outcome.passes)
            .sum::<u32>()
    };
    assert!(4 * passes(told("clipper", 1.3)) < 3 * passes(CompensationOptions::default()));
    assert!(signal.delivered(&told("saleh", 1.4)) >= 18);
}

#[test]
fn distortion_on_one_symbol_of_many_tones_is_no_burst() {
    let signal = Signal::new(
        &waveform("native1024"),
        Modulation::Qam64,
        Code::None,
        &[500; 100],
        100,
    );
    let signal = signal.amplified("rapp", 1.3).with_noise(38.0);
    let (mut good, options) = (0, CompensationOptions::default());
    receive(&signal.waveform, &signal.samples, &options, |frame| {
        good += usize::from(frame.ok());
        assert!(frame.packets().all(|packet| packet.burst_db.is_none()));
    });
    assert!(good >= 98, "{good}");
}

#[test]
fn a_method_that_diverges_leaves_the_uncompensated_tones() {
    struct Diverging;
    impl Compensator for Diverging {
        fn compensate(&mut self, _: &Frame, estimate: &mut Estimate, _: &mut Context) -> Outcome {
            estimate.tones_mut()[0].fill(C32::new(f32::NAN, f32::INFINITY));
            let mut outcome = Outcome::default();
            outcome.passes = 1;
            outcome
        }
    }
    let waveform = waveform("native64");
    let (mut frame, mut received) = (Frame::new(&waveform), Grid::new(1, 64));
    received[0].fill(C32::ONE);
    frame.set_symbols(Modulation::Bpsk, &received, &[C32::ONE; 64], 0.01);
    let stage = Compensation::new(&waveform, &CompensationOptions::off()).unwrap();
    stage
        .with_compensator(Box::new(Diverging))
        .process(&mut frame)
        .unwrap();
    assert_eq!(frame.outcome().passes, 1);
    assert_eq!(frame.estimate().tones()[0], frame.equalized().tones()[0]);
}

#[test]
#[ignore = "takes over a minute, so it is left to .ci/run"]
fn of_100_000_damaged_frames_none_that_was_not_sent_is_good() {
    let (mut damaged, mut retried) = (0, 0);
    for (name, code, snr_db) in [
        ("native64", Code::None, 22.0),
        ("wifi", Code::ThreeQuarters, 15.5),
    ] {
        let clean = Signal::new(&waveform(name), Modulation::Qam64, code, &[40; 1000], 20)
            .amplified("rapp", 1.0);
        let goal = damaged + 50_000;
        for seed in (0..).take(200) {
            let mut channel = ChannelOptions::default();
            (channel.snr, channel.seed) = (Some(snr_db), seed);
            let signal = clean.clone().through(&channel);
            // Forced, so that no frame gets off with a probe.
            let mut options = CompensationOptions::default();
            options.method = Method::Cancel;
            receive(&signal.waveform, &signal.samples, &options, |frame| {
                damaged += u32::from(frame.saved() || !frame.ok());
                retried += u32::from(frame.outcome().passes > 0);
                assert!(!frame.ok() || signal.holds(frame), "a frame was never sent");
            });
            if damaged >= goal {
                break;
            }
        }
    }
    assert!(
        damaged >= 100_000 && retried >= 100_000,
        "{damaged}, {retried}"
    );
}

#[test]
fn a_frame_that_noise_alone_would_lose_costs_next_to_no_passes() {
    let signal = wifi_54().amplified("limiter", 0.8).with_noise(12.0);
    let mut passes = Vec::new();
    let count = |frame: &Frame| passes.push(frame.outcome().passes);
    receive(
        &signal.waveform,
        &signal.samples,
        &CompensationOptions::default(),
        count,
    );
    assert_eq!(passes.len(), signal.sent.len());
    // With no limit but the budget, each takes about 25.
    assert!(
        passes.iter().sum::<u32>() < 2 * passes.len() as u32,
        "{passes:?}"
    );
}

#[test]
fn ldpc_with_compensation_needs_less_signal_than_the_convolutional_code() {
    let delivered = |code: Code| {
        let signal = Signal::new(
            &waveform("native256"),
            Modulation::Qam64,
            code,
            &[1500; 20],
            100,
        );
        signal
            .amplified("limiter", 1.2)
            .with_noise(16.3)
            .delivered(&CompensationOptions::default())
    };
    let [convolutional, ldpc] = [Code::ThreeQuarters, Code::LdpcThreeQuarters].map(delivered);
    assert!(convolutional <= 10 && ldpc >= 18, "{convolutional}, {ldpc}");
}

#[test]
fn once_warm_the_receiver_allocates_nothing() {
    for signal in [
        native(Modulation::Qam64)
            .amplified("rapp", 1.3)
            .with_noise(34.0),
        native(Modulation::Qam64)
            .amplified("clipper", 1.1)
            .with_noise(30.0),
        wifi_54().through(&adc(32.0, 1.0, false)),
        wifi_54().through(&adc(30.0, 1.25, true)),
    ] {
        let mut receiver = Receiver::new(&signal.waveform).unwrap();
        let mut saved = 0;
        let mut run =
            || receiver.process(&signal.samples, |frame| saved += u32::from(frame.saved()));
        (0..3).for_each(|_| run());
        assert_eq!(allocation_counter::measure(run).count_total, 0);
        assert!(saved > 60);
    }
}

#[test]
fn a_digital_clipper_that_turns_the_phase_is_undone() {
    let signal = native(Modulation::Qam64).amplified("phase-clipper:0.7", 1.6);
    assert_saved(&signal.with_noise(35.0), "phase clipper");
}

#[test]
fn saturation_is_undone_behind_a_mixer_and_a_resampler_of_any_ratio() {
    let signal = Signal::new(
        &waveform("native256"),
        Modulation::Qam64,
        Code::None,
        &[1500; 5],
        100,
    );
    for ratio in [1.3, 2.5, 20.0] {
        let (mut resampler, mut wide) = (Resampler::new(ratio, 0.9).unwrap(), Vec::new());
        resampler.process(&signal.samples, &mut wide);
        resampler.finish(&mut wide);
        let mut front_end = FrontEndOptions::default();
        (front_end.ratio, front_end.offset) = (ratio, 0.125);
        let wide = Signal {
            samples: wide,
            ..signal.clone()
        }
        .shifted(0.125)
        .through(&adc(36.0, 1.3, false));
        let good = |options| {
            let (mut receiver, mut good) = (
                Receiver::with_options(&signal.waveform, &front_end, &options).unwrap(),
                0,
            );
            let mut count = |frame: &Frame| good += u32::from(signal.holds(frame));
            receiver.process(&wide.samples, &mut count);
            receiver.finish(&mut count);
            good
        };
        assert_eq!(
            [CompensationOptions::off(), CompensationOptions::default()].map(good),
            [0, 5],
            "{ratio}"
        );
    }
}

/// Behind a mixer, however slow, the general passes run. They are the slow twin of the fused ones.
#[test]
fn fused_passes_restore_a_saturated_frame_as_the_general_ones_do() {
    let wifi = waveform("wifi");
    let code = "3/4".parse().unwrap();
    let arriving = Signal::new(&wifi, Modulation::Qam64, code, &[1500; 12], 300)
        .with_echoes()
        .shifted(0.001)
        .with_noise(34.0);
    let limit = |value: f32| value.clamp(-0.95, 0.95);
    let captured = (arriving.clone()).map(|_, x| C32::new(limit(x.re), limit(x.im)));
    let values: &[f32] = bytemuck::cast_slice(&arriving.samples);

    let [fused, general] = [0.0, 1e-3].map(|offset| {
        let settings = unclip::Receiver::builder().waveform(wifi.clone());
        let mut receiver = settings.rate(20e6).offset(offset).build().unwrap();
        let (mut saved, mut passes, mut before, mut after) = (0, 0, 0.0, 0.0);
        receiver.process_frames(&captured.samples, |frame| {
            saved += usize::from(frame.saved() && captured.holds(frame));
            passes += frame.outcome().passes;
            let payload = frame.span().start + 400..frame.span().end - 16;
            for (at, value) in frame.restored().filter(|it| payload.contains(&(it.0 / 2))) {
                let truth = values[at as usize];
                before += (limit(truth) - truth).powi(2);
                after += (value - truth).powi(2);
            }
        });
        assert_eq!(saved, 12);
        (10.0 * (after / before).log10(), passes)
    });
    assert!(fused.0 < -10.0, "{fused:?}");
    assert!(
        fused.0 != general.0 && fused.0 < general.0 + 2.0,
        "{fused:?}, {general:?}"
    );
    // More would mean that the general passes had to follow.
    assert!(fused.1 <= general.1 + 6, "{fused:?}, {general:?}");
}
