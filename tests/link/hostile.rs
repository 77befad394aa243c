//! Random waveforms under random abuse: the receiver never panics or invents a frame, and it
//! recovers.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use unclip::Receiver;
use unclip::compensate::CompensationOptions;
use unclip::dsp::{C32, Modulation};
use unclip::fec::Code;
use unclip::waveform::{NativeSpec, Waveform};

use crate::bench::{Signal, receive};

fn waveforms() -> impl Strategy<Value = Waveform> {
    let shape = (
        32..300usize,
        1..=32usize,
        0..12usize,
        0..6usize,
        any::<bool>(),
    );
    shape.prop_filter_map(
        "an impossible waveform",
        |(size, prefix, guard, reserved, null_dc)| {
            let mut spec = NativeSpec::default();
            (spec.fft_size, spec.prefix, spec.guard) = (size, Some(prefix), Some(guard));
            (spec.reserved, spec.null_dc, spec.window) = (reserved, null_dc, prefix / 4);
            Waveform::native(&spec).ok()
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn damaged_frames_come_out_finite_and_never_wrong(
        waveform in waveforms(),
        modulation in select(Modulation::all().collect::<Vec<_>>()),
        code in select(Code::all().filter(|code| ![Code::FiveSixths, Code::SevenEighths].contains(code)).collect::<Vec<_>>()),
        length in 0..400usize,
        amplifier in select(vec!["clipper", "limiter", "saleh"]),
        (clip_ratio, rail) in (0.05..3.0f64, 0.05..4.0f32),
        snr_db in 0.0..90.0f32,
        (start, len) in (0..6000usize, 0..600usize),
        gain in select(vec![0.0, 1e-20, -1.0, 30.0, 1e12, f32::NAN]),
        always: bool,
    ) {
        let length = length.min(waveform.max_frame_bytes(modulation, code));
        let mut signal = Signal::new(&waveform, modulation, code, &[length; 3], 30)
            .amplified(amplifier, clip_ratio)
            .with_noise(snr_db)
            .map(|_, x| C32::new(x.re.clamp(-rail, rail), x.im.clamp(-rail, rail)))
            .map(|n, x| if (start..start + len).contains(&n) { x * gain } else { x });
        // Whatever went before, the receiver must hear the frames that follow.
        let clean = Signal::new(&waveform, Modulation::Qpsk, Code::Half, &[20; 3], 30);
        signal.sent.extend(clean.sent.clone());
        signal.samples.resize(signal.samples.len() + 300, C32::ZERO);
        let (damaged, mut recovered) = (signal.samples.len() as u64, 0);
        signal.samples.extend(clean.with_noise(60.0).samples);
        let mut options = CompensationOptions::default();
        options.always = always;
        receive(&waveform, &signal.samples, &options, |frame| {
            assert!(!frame.ok() || signal.holds(frame));
            recovered += u32::from(frame.ok() && frame.span().end > damaged);
            let tones = frame.estimate().tones();
            assert!(frame.payload_rows().all(|row| tones[row].iter().all(|tone| tone.is_finite())));
        });
        prop_assert_eq!(recovered, 3);
    }
}

#[test]
fn values_are_still_numbered_after_the_longest_gap() {
    let waveform = Waveform::default();
    let signal = Signal::new(&waveform, Modulation::Qam64, Code::None, &[1500; 4], 30)
        .with_noise(40.0)
        .map(|_, x| C32::new(x.re.clamp(-1.1, 1.1), x.im.clamp(-1.1, 1.1)));
    let (mut receiver, mut restored) = (Receiver::builder().build().unwrap(), 0);
    receiver.gap(u64::MAX);
    receiver.process_frames(&signal.samples, |frame| {
        let is_inside = |&(value, _): &(u64, f32)| frame.span().contains(&(value / 2));
        restored += frame.restored().filter(is_inside).count();
    });
    assert!(restored > 100, "{restored}");
}
