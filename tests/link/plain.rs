//! Links with nothing to compensate.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use unclip::compensate::{CompensationOptions, Receiver};
use unclip::dsp::{C32, Modulation};
use unclip::fec::Code;
use unclip::receive::Frame;
use unclip::transmit::Framer;
use unclip::waveform::{NativeSpec, Waveform};

use crate::bench::{Signal, waveform};

#[test]
fn every_modulation_and_code_of_every_preset_gets_through() {
    for name in ["native64", "native256", "native1024", "wifi"] {
        let (waveform, mut rates) = (waveform(name), 0);
        for (modulation, code) in
            Modulation::all().flat_map(|m| Code::all().map(move |code| (m, code)))
        {
            let Ok(framer) = Framer::new(&waveform, modulation, code) else {
                continue;
            };
            let signal = Signal::new(
                &waveform,
                modulation,
                code,
                &[0, 1, 333, framer.max_frame_bytes()],
                0,
            );
            let signal = signal.with_echoes().shifted(-0.011).with_noise(48.0);
            assert_eq!(
                signal.delivered(&CompensationOptions::off()),
                4,
                "{name} {modulation} {code}"
            );
            rates += 1;
        }
        assert_eq!(rates, if name == "wifi" { 8 } else { 56 });
    }
}

#[test]
fn variants_of_any_size_get_through() {
    for (fft_size, guard, reserved) in [
        (32, 2, 0),
        (37, 3, 4),
        (64, 22, 0),
        (197, 0, 40),
        (1000, 100, 0),
        (1024, 400, 0),
        (2048, 150, 0),
        (4099, 300, 0),
        (8191, 600, 0),
        (8192, 600, 100),
    ] {
        let mut spec = NativeSpec::default();
        (spec.fft_size, spec.guard, spec.reserved) = (fft_size, Some(guard), reserved);
        let signal = Signal::new(
            &Waveform::native(&spec).unwrap(),
            Modulation::Qam16,
            Code::TwoThirds,
            &[700; 5],
            50,
        );
        assert_eq!(
            signal
                .shifted(0.02)
                .with_noise(20.0)
                .delivered(&CompensationOptions::off()),
            5,
            "{fft_size}"
        );
    }
}

#[test]
fn a_narrow_band_loses_no_frame_to_a_false_or_late_preamble() {
    for (fft_size, prefix, guard, bytes, frames, gap) in
        [(8191, 1023, 3400, 600, 40, 100), (32, 32, 11, 7, 32, 31)]
    {
        let mut spec = NativeSpec::default();
        (spec.fft_size, spec.prefix, spec.guard) = (fft_size, Some(prefix), Some(guard));
        let waveform = Waveform::native(&spec).unwrap();
        let signal = Signal::new(
            &waveform,
            Modulation::Qam16,
            Code::Half,
            &vec![bytes; frames],
            gap,
        );
        let delivered = signal
            .shifted(0.02)
            .with_noise(20.0)
            .delivered(&CompensationOptions::off());
        assert_eq!(delivered, frames, "{fft_size}");
    }
}

fn specs() -> impl Strategy<Value = NativeSpec> {
    let size = prop_oneof![32..200usize, 32..=8192usize, select(vec![4096, 8191, 8192])];
    let shares = [0.0..1.0, 0.0..0.5, 0.0..0.45, 0.0..0.2, 0.0..1.0f64];
    (size, shares, any::<[bool; 4]>()).prop_map(|(size, shares, flags)| {
        // Squaring makes small values as common as they are in use.
        let [prefix, window, guard, pilots, reserved] = shares;
        let part = |share: f64| (share * size as f64) as usize;
        let mut spec = NativeSpec::default();
        (spec.fft_size, spec.null_dc) = (size, flags[0]);
        spec.prefix = Some(part(prefix * prefix));
        spec.window = part(prefix * prefix * window);
        spec.guard = flags[1].then(|| part(guard));
        spec.pilots = flags[2].then(|| part(pilots * pilots));
        spec.reserved = part(reserved) * usize::from(flags[3]);
        spec
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, max_shrink_iters: 0, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_waveform_that_is_accepted_makes_a_link(spec in specs(), turns in -0.004..0.004) {
        let waveform = Waveform::native(&spec);
        prop_assume!(waveform.is_ok());
        let (waveform, modulation, code) = (waveform.unwrap(), Modulation::Qpsk, Code::Half);
        let most = waveform.max_frame_bytes(modulation, code);
        let signal = Signal::new(&waveform, modulation, code, &[1, most.min(300)], 100);
        let signal = signal.shifted(turns).with_noise(25.0);
        prop_assert_eq!(signal.delivered(&CompensationOptions::off()), 2);
    }
}

#[test]
fn the_sturdiest_rate_works_near_the_noise() {
    for name in ["native64", "native256", "native1024", "wifi"] {
        let signal = Signal::new(
            &waveform(name),
            Modulation::Bpsk,
            Code::Half,
            &[100; 50],
            300,
        );
        let delivered = signal
            .shifted(0.004)
            .with_noise(2.0)
            .delivered(&CompensationOptions::off());
        assert!(delivered >= 46, "{name}: {delivered}");
    }
}

#[test]
fn frames_do_not_depend_on_how_the_stream_is_cut() {
    let waveform = waveform("wifi");
    let signal = Signal::new(
        &waveform,
        Modulation::Qam64,
        Code::ThreeQuarters,
        &[300; 12],
        7,
    )
    .shifted(0.002);
    let samples = signal
        .with_noise(26.0)
        .map(|_, x| C32::new(x.re.clamp(-0.9, 0.9), x.im.clamp(-0.9, 0.9)))
        .samples;
    let frames = |next_len: &mut dyn FnMut() -> usize| {
        let (mut receiver, mut frames, mut rest) =
            (Receiver::new(&waveform).unwrap(), Vec::new(), &samples[..]);
        let mut keep = |f: &Frame| {
            frames.push((
                f.span(),
                f.ok(),
                f.payload().to_vec(),
                f.evm_after_db(),
                f.saturated_share(),
            ))
        };
        while !rest.is_empty() {
            let (now, later) = rest.split_at(next_len().min(rest.len()));
            receiver.process(now, &mut keep);
            rest = later;
        }
        receiver.finish(&mut keep);
        frames
    };
    let whole = frames(&mut || usize::MAX);
    assert_eq!(whole.len(), 12);
    let mut rng = StdRng::seed_from_u64(1);
    assert_eq!(frames(&mut || rng.random_range(1..3000)), whole);
    for len in [1, 7, 4096] {
        assert_eq!(frames(&mut || len), whole, "pieces of {len}");
    }
}

#[test]
fn iq_imbalance_at_either_end_is_removed() {
    let imbalance = |_, x: C32| C32::new(1.15 * x.re, x.im + 0.1 * x.re);
    let odd = Waveform::native(&{
        let mut spec = NativeSpec::default();
        spec.fft_size = 197;
        spec
    });
    for waveform in [waveform("native64"), waveform("native256"), odd.unwrap()] {
        let signal = || Signal::new(&waveform, Modulation::Qam64, Code::None, &[1500; 10], 50);
        let air = |signal: Signal| signal.with_echoes().shifted(0.013).with_noise(36.0);
        for signal in [air(signal().map(imbalance)), air(signal()).map(imbalance)] {
            assert_eq!(
                signal.delivered(&CompensationOptions::off()),
                10,
                "{waveform:?}"
            );
        }
    }
}
