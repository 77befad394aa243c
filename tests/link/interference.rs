//! Spurs, bursts, impulses, channels that move, and damaged starts.

use std::f32::consts::TAU;

use unclip::dsp::{C32, Modulation};
use unclip::fec::Code;
use unclip::impair::ChannelOptions;
use unclip::waveform::Phy;
use unclip::{Packet, Receiver, Transmitter};

use crate::bench::{Signal, waveform};

const RATE: f64 = 20e6;
const GAP: usize = 600;

/// Eight frames of 500 bytes, with a gap after each.
fn frames(name: &str, modulation: Modulation, code: Code) -> Signal {
    Signal::new(&waveform(name), modulation, code, &[500; 8], GAP)
}

fn fast(name: &str) -> Signal {
    frames(name, Modulation::Qam64, Code::ThreeQuarters)
}

/// Gives `change` each sample with its place in its frame.
fn in_each(signal: Signal, mut change: impl FnMut(usize, C32) -> C32) -> Signal {
    let period = signal.samples.len() / signal.sent.len();
    signal.map(|n, x| change(n % period, x))
}

fn tone(n: usize, frequency: f64, db: f32) -> C32 {
    C32::from_polar(
        10f32.powf(db / 20.0),
        TAU * (frequency * n as f64).fract() as f32,
    )
}

fn packets(signal: &Signal, piece: usize) -> Vec<Packet> {
    let settings = Receiver::builder().waveform(signal.waveform.clone());
    let mut receiver = settings.rate(RATE).build().unwrap();
    let pieces = signal.samples.chunks(piece);
    let mut packets: Vec<_> = pieces.flat_map(|piece| receiver.process(piece)).collect();
    packets.extend(receiver.finish());
    packets
}

/// The packets, all of which must be those that were sent.
#[track_caller]
fn all_arrive(signal: &Signal) -> Vec<Packet> {
    let packets = packets(signal, usize::MAX);
    let data: Vec<_> = packets.iter().filter_map(Packet::data).collect();
    assert!(
        data == signal.sent,
        "{}: {} arrived",
        signal.waveform.name(),
        data.len()
    );
    packets
}

#[test]
fn several_strong_spurs_are_removed_and_the_strongest_is_named() {
    for name in ["wifi", "native256", "native1024"] {
        let drifting = |n: usize| tone(n, -0.31 + 5e-10 * n as f64, 10.0);
        let spurs = |n| tone(n, 0.113, 20.0) + drifting(n) + tone(n, 0.25, -5.0);
        let signal = fast(name).with_echoes().map(|n, x| x + spurs(n));
        let last = all_arrive(&signal.with_noise(30.0)).pop().unwrap();
        assert!(
            (last.spur_hz.unwrap() - 0.113 * RATE).abs() < 100.0,
            "{last:?}"
        );
        assert!((last.spur_db.unwrap() - 20.0).abs() < 1.5, "{last:?}");
    }
}

#[test]
fn a_weak_signal_that_is_nearly_one_tone_costs_no_frame() {
    let wifi = waveform("wifi");
    let signal = Signal::new(&wifi, Modulation::Qpsk, Code::Half, &[300; 60], 1500);
    let sign = |n: usize| if (n / 200).pow(2) % 23 < 9 { 1.0 } else { -1.0 };
    let lines = |n, first: f64, step: f64, levels: &[f32]| -> C32 {
        let line = |(k, &db)| tone(n, first + step * k as f64, db);
        levels.iter().enumerate().map(line).sum()
    };
    let mut phase = 0.0;
    let others: [&mut dyn FnMut(usize) -> C32; _] = [
        &mut |n| {
            phase = (phase + TAU * 0.00125 * sign(n)) % TAU;
            tone(n, 0.2, -10.0) * C32::cis(phase)
        },
        &mut |n| tone(n, -0.13, -10.0) * sign(n / 5),
        &mut |n| lines(n, 0.27, 3e-4, &[-13.0; 2]),
        &mut |n| lines(n, 0.31, 1e-3, &[-21.0, -11.0, -21.0]),
        &mut |n| lines(n, -0.01, 0.0025, &[-20.0; 9]),
    ];
    for other in others {
        let packets = all_arrive(&signal.clone().map(|n, x| x + other(n)).with_noise(30.0));
        let mut levels = packets.iter().filter_map(|packet| packet.spur_db);
        assert!(levels.all(|db| db < -3.0));
    }
}

#[test]
fn removing_spurs_does_not_depend_on_how_the_stream_is_cut() {
    let spur = |n| {
        if n < 12_000 {
            tone(n, 0.2, 6.0)
        } else {
            tone(n, -0.1, 3.0)
        }
    };
    let signal = fast("wifi").map(|n, x| x + spur(n)).with_noise(30.0);
    let whole = packets(&signal, usize::MAX);
    assert!(
        whole
            .iter()
            .any(|packet| packet.ok && packet.spur_db.is_some())
    );
    for piece in [1, 100, 4097] {
        assert!(packets(&signal, piece) == whole, "pieces of {piece}");
    }
}

#[test]
fn a_spur_stays_in_the_model_of_the_saturation_that_it_caused() {
    let clamp = |x: C32| C32::new(x.re.clamp(-2.5, 2.5), x.im.clamp(-2.5, 2.5));
    let signal = fast("wifi")
        .with_noise(32.0)
        .map(|n, x| clamp(x + tone(n, 0.17, 6.0)));
    assert!(all_arrive(&signal).iter().any(|packet| packet.saved));
}

#[test]
fn short_frames_that_repeat_are_no_spur() {
    let signal = Signal::new(
        &waveform("wifi"),
        Modulation::Qam64,
        Code::ThreeQuarters,
        &[1; 100],
        0,
    );
    let packets = all_arrive(&signal.with_noise(30.0));
    assert!(packets.iter().all(|packet| packet.spur_db.is_none()));
}

#[test]
fn a_narrow_burst_is_weighed_down_and_named() {
    // The second lies on a pilot of `wifi`.
    for (name, frequency) in [("wifi", -0.25), ("wifi", 0.11), ("native256", 0.2)] {
        let signal = frames(name, Modulation::Qam16, Code::Half).with_echoes();
        let end = signal.samples.len() / 8 - GAP;
        let start = if name == "wifi" { 700 } else { 1300 };
        let mut phase = 0.0;
        let signal = in_each(signal, |n, x| {
            phase += TAU
                * (frequency
                    + if (n / 20).pow(2) % 11 < 4 {
                        0.008
                    } else {
                        -0.008
                    });
            x + C32::cis(phase) * f32::from((start..end).contains(&n))
        });
        let packets = all_arrive(&signal.with_noise(30.0));
        let named: Vec<_> = packets
            .iter()
            .filter(|packet| packet.burst_db.is_some())
            .collect();
        assert!(!named.is_empty() || frequency == 0.11, "{name}");
        for packet in named {
            let error = packet.burst_hz.unwrap() / RATE - f64::from(frequency);
            assert!(
                error.abs() < 0.025 && packet.burst_db.unwrap().abs() < 5.0,
                "{packet:?}"
            );
        }
    }
}

#[test]
fn impulses_are_removed_and_counted_with_or_without_overdrive() {
    for (name, places) in [("wifi", [370, 600, 1000]), ("native256", [300, 1150, 1700])] {
        for clip_ratio in [10.0, 1.4] {
            let signal = fast(name).amplified("rapp", clip_ratio).with_echoes();
            let impulse = |n| C32::new(8.0, -6.0) * f32::from(places.contains(&n));
            let packets = all_arrive(&in_each(signal, |n, x| x + impulse(n)).with_noise(32.0));
            let counts: Vec<_> = packets.iter().map(|packet| packet.impulses).collect();
            assert!(
                counts.iter().all(|count| (2..=3).contains(count)),
                "{name}: {counts:?}"
            );
        }
    }
}

#[test]
fn the_tallest_clipped_peaks_do_not_pass_for_impulses() {
    let (native, sizes) = (waveform("native256"), [1500; 3000]);
    let signal = Signal::new(&native, Modulation::Qam64, Code::None, &sizes, 0);
    let signal = signal.amplified("clipper", 2.0).with_echoes();
    let packets = packets(&signal.with_noise(36.0), 1 << 16);
    let mistaken = packets.iter().filter(|packet| packet.impulses > 0).count();
    assert!(packets.len() == 3000 && mistaken <= 1, "{mistaken}");
}

#[test]
fn a_moving_channel_is_followed_and_its_doppler_is_measured() {
    for (name, shift) in [("wifi", 8e-5), ("native256", 4e-5)] {
        let signal = Signal::new(
            &waveform(name),
            Modulation::Qam16,
            Code::Half,
            &[1500; 4],
            GAP,
        );
        let input = signal.samples.clone();
        let echo = |n: usize| input[n.saturating_sub(5)] * tone(n, shift, -6.0);
        let packets = all_arrive(&signal.map(|n, x| x + echo(n)).with_noise(25.0));
        // Paths of powers 0.8 and 0.2 spread by 0.4 of their distance, in frequency as in delay.
        for packet in packets {
            let doppler = packet.doppler_hz.unwrap() / (0.4 * shift * RATE);
            let delay = packet.delay_spread_us.unwrap() / (0.4 * 0.25);
            assert!(
                (doppler - 1.0).abs() < 0.2 && (delay - 1.0).abs() < 0.2,
                "{packet:?}"
            );
        }
    }
}

#[test]
fn the_window_fits_echoes_that_fill_the_prefix() {
    for (name, late) in [("wifi", 14), ("native256", 26)] {
        for [first, second] in [[0.5, 0.85], [0.85, 0.5]] {
            let signal = fast(name);
            let input = signal.samples.clone();
            let echo = |n: usize| n.checked_sub(late).map_or(C32::ZERO, |n| input[n]);
            all_arrive(
                &signal
                    .map(|n, x| x * first + echo(n) * second)
                    .with_noise(30.0),
            );
        }
    }
}

#[test]
fn the_windows_of_a_long_aggregate_follow_the_clock() {
    let data: Vec<u8> = (0..40_000).map(|n| (n * n % 251) as u8).collect();
    for ppm in [-40.0, 40.0] {
        let mut channel = ChannelOptions::default();
        (channel.snr, channel.clock_ppm) = (Some(30.0), ppm);
        channel.taps = [1.0, 0.0, 0.0, 0.0, 0.0, 0.5].map(C32::from).to_vec();
        let settings = Transmitter::builder()
            .waveform(waveform("wifi"))
            .phy(Phy::Ht)
            .mcs(7);
        let settings = settings.short_gi(true).aggregate(27).channel(channel);
        let (mut transmitter, mut signal) = (settings.build().unwrap(), fast("wifi"));
        signal.samples.clear();
        transmitter.send(&data, &mut signal.samples).unwrap();
        transmitter.finish(&mut signal.samples);
        let packets = packets(&signal, 5000);
        assert!(packets[0].samples > 90_000);
        assert!(
            packets.iter().filter_map(Packet::data).flatten().eq(&data),
            "{ppm} ppm"
        );
    }
}

#[test]
fn a_carrier_may_settle_during_the_preamble() {
    // From 50 kHz off, with a time constant of 20 microseconds.
    let phase = |n: usize| TAU * 0.0025 * 400.0 * (-(n as f32) / 400.0).exp();
    all_arrive(
        &in_each(fast("wifi").with_echoes(), |n, x| x * C32::cis(phase(n))).with_noise(30.0),
    );
}

#[test]
fn most_of_the_short_field_may_be_missing_or_drowned() {
    for name in ["wifi", "native256"] {
        let signal = fast(name).with_echoes().shifted(0.002);
        all_arrive(&in_each(signal.clone(), |n, x| x * f32::from(n >= 120)).with_noise(30.0));
        let other = signal.samples[1000..1120].to_vec();
        let tail = |n: usize| other.get(n).map_or(C32::ZERO, |x| x * 10.0);
        all_arrive(&in_each(signal, |n, x| x + tail(n)).with_noise(30.0));
    }
}
