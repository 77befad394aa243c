//! Transmitting within a limit on leakage, and with lower peaks.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use unclip::dsp::{C32, Fft, Modulation};
use unclip::fec::Code;
use unclip::impair::{Channel, ChannelOptions, Distortion};
use unclip::transmit::PeakOptions;
use unclip::waveform::{NativeSpec, Waveform};
use unclip::{Receiver, Transmitter};

fn bytes(length: usize, seed: u64) -> Vec<u8> {
    let mut data = vec![0; length];
    StdRng::seed_from_u64(seed).fill_bytes(&mut data);
    data
}

/// The leakage that a memoryless `amplifier` adds to `burst`, in dB, by one transform of all of it.
fn leakage(burst: &[C32], amplifier: &str, waveform: &Waveform) -> f64 {
    let amplifier: Distortion = amplifier.parse().unwrap();
    let size = (burst.len() + 100).next_power_of_two();
    let mut input = burst.to_vec();
    input.resize(size, C32::ZERO);
    Fft::new(size).forward(&mut input);
    input.splice(size / 2..size / 2, vec![C32::ZERO; 3 * size]);
    let (mut fft, mut output) = (Fft::new(4 * size), input.clone());
    fft.inverse(&mut output);
    output
        .iter_mut()
        .for_each(|x| *x *= amplifier.curve(x.norm() / size as f32) / (4 * size) as f32);
    fft.forward(&mut output);

    let pairs = || output.iter().zip(&input);
    let gain = pairs().map(|(y, x)| y * x.conj()).sum::<C32>()
        / input.iter().map(C32::norm_sqr).sum::<f32>();
    let (low, high) = waveform.layout().band();
    let mut powers = [0.0; 3];
    for (bin, (y, x)) in pairs().enumerate() {
        let frequency = (bin as f64 / size as f64 + 2.0) % 4.0 - 2.0;
        match ((frequency - low) / (high - low)).floor() as i32 {
            0 => powers[1] += f64::from(y.norm_sqr()),
            side @ (-1 | 1) => powers[(side + 1) as usize] += f64::from((y - gain * x).norm_sqr()),
            _ => {}
        }
    }
    10.0 * (powers[0].max(powers[2]) / powers[1]).log10()
}

#[test]
fn every_burst_keeps_to_the_limit_and_most_come_close() {
    let cases = [
        ("native256", 1500, -45.0),
        ("native256", 1500, -30.0),
        ("native64", 40, -60.0),
        ("wifi", 500, -40.0),
    ];
    for (name, length, limit) in cases {
        let waveform = Waveform::load(name).unwrap();
        let builder = Transmitter::builder()
            .waveform(waveform.clone())
            .frame_bytes(length);
        let mut transmitter = builder.max_leakage(limit).build().unwrap();
        let mut highest = f64::MIN;
        for seed in 0..12 {
            let mut burst = Vec::new();
            transmitter.send(&bytes(length, seed), &mut burst).unwrap();
            highest = highest.max(leakage(&burst, "limiter", &waveform));
        }
        assert!(
            (limit - 2.5..limit + 0.5).contains(&highest),
            "{name}: {highest}"
        );
        let reported = transmitter.quality().leakage_db.unwrap();
        assert!(reported <= limit, "{name}: {reported}");
    }
}

#[test]
fn a_model_is_driven_to_the_limit() {
    for name in ["rapp", "saleh"] {
        let builder = Transmitter::builder().distortion(name.parse().unwrap(), 0.1);
        let drive = builder
            .max_leakage(-40.0)
            .build()
            .unwrap()
            .drive()
            .unwrap()
            .clone();
        let builder = Transmitter::builder().peaks(drive.peaks);
        let mut transmitter = builder
            .backoff(20.0 * drive.clip_ratio.log10())
            .build()
            .unwrap();
        let mut bursts = Vec::new();
        transmitter.send(&bytes(6000, 1), &mut bursts).unwrap();
        let got = leakage(&bursts, name, transmitter.waveform());
        assert!((got + 40.0).abs() < 0.4, "{name}: {got}");
    }
}

#[test]
fn clipping_buys_power_within_the_evm_asked_for() {
    let builder = Transmitter::builder()
        .modulation(Modulation::Qam64)
        .code(Code::LdpcThreeQuarters)
        .max_leakage(-45.0);
    let backed_off = builder.clone().peaks(PeakOptions::default());
    let [backed_off, gentle, chosen] = [backed_off, builder.clone().max_evm(-25.0), builder]
        .map(|builder| builder.build().unwrap().drive().unwrap().clone());
    assert!((-26.0..=-25.0).contains(&gentle.evm_db), "{gentle:?}");
    assert!(
        gentle.output_backoff_db < backed_off.output_backoff_db - 1.0,
        "{gentle:?}"
    );
    assert!(
        chosen.output_backoff_db < backed_off.output_backoff_db - 3.2,
        "{chosen:?}"
    );
}

#[test]
fn what_cannot_be_had_is_refused() {
    let (plain, tube) = (Transmitter::builder(), "saleh".parse().unwrap());
    let cases = [
        (plain.clone().max_leakage(-200.0), "the best is -100 dB"),
        (
            plain.clone().distortion(tube, 0.1).max_leakage(-90.0),
            "the best is -7",
        ),
        (plain.clone().max_leakage(45.0), "below 0"),
        (plain.clone().max_leakage(f64::NAN), "below 0"),
        (plain.clone().max_leakage(-45.0).backoff(-3.0), "'backoff'"),
        (plain.max_evm(-20.0), "needs 'max_leakage'"),
    ];
    for (builder, words) in cases {
        let message = builder.build().unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn frames_arrive_with_the_peak_power_19_db_over_the_noise() {
    let builder = Transmitter::builder()
        .modulation(Modulation::Qam64)
        .code(Code::LdpcThreeQuarters);
    let builder = builder
        .distortion("limiter".parse().unwrap(), 0.1)
        .max_leakage(-45.0);
    let (mut transmitter, mut sent) = (builder.build().unwrap(), Vec::new());
    transmitter.send(&bytes(30 * 1500, 1), &mut sent).unwrap();
    transmitter.finish(&mut sent);
    let (mut noise, mut received) = (ChannelOptions::default(), Vec::new());
    noise.snr = Some(19.2);
    Channel::new(&noise, 1.0, 1.0)
        .unwrap()
        .process(&sent, &mut received);
    let mut receiver = Receiver::builder().build().unwrap();
    let packets = [receiver.process(&received), receiver.finish()].concat();
    let good = packets.iter().filter(|packet| packet.ok).count();
    // Cancelling alone saves about half of them.
    assert!(good >= 25, "{good}");
}

#[test]
fn the_guard_tones_stay_empty() {
    let mut transmitter = Transmitter::builder().max_leakage(-30.0).build().unwrap();
    let mut burst = Vec::new();
    transmitter.send(&bytes(1500, 1), &mut burst).unwrap();
    // The preamble of `native256` has 704 samples, and its tones run from -108 to 108.
    for symbol in burst[704..].as_chunks_mut::<288>().0 {
        Fft::new(256).forward(&mut symbol[32..]);
        assert!(symbol[32..][109..148].iter().all(|tone| tone.norm() < 1e-3));
    }
}

#[test]
fn the_header_does_not_set_the_papr() {
    let mut spec = NativeSpec::default();
    spec.reserved = 51;
    for (peaks, most) in [("largest", 7.5), ("threshold", 7.0), ("tellado", 4.5)] {
        let builder = Transmitter::builder().waveform(Waveform::native(&spec).unwrap());
        let mut transmitter = builder
            .frame_bytes(100)
            .peaks(peaks.parse().unwrap())
            .build()
            .unwrap();
        transmitter
            .send(&bytes(10_000, 1), &mut Vec::new())
            .unwrap();
        let papr = transmitter.quality().papr_db.unwrap();
        assert!(papr < most, "{peaks}: {papr}");
    }
}
