//! 802.11n and 802.11ac.

use std::process::Command;

use unclip::compensate::Method;
use unclip::dsp::C32;
use unclip::impair::ChannelOptions;
use unclip::receive::AdcMethod;
use unclip::waveform::{Phy, Waveform};
use unclip::{Packet, Receiver, Transmitter, TransmitterBuilder};

use crate::bench::{Signal, test_data};

fn data(len: usize) -> Vec<u8> {
    (0..len).map(|n| (n * n % 251) as u8).collect()
}

fn transmitter(phy: Phy, mcs: u8) -> TransmitterBuilder {
    Transmitter::builder()
        .waveform(Waveform::wifi())
        .phy(phy)
        .mcs(mcs)
}

fn air(snr: f64) -> ChannelOptions {
    let mut channel = ChannelOptions::default();
    (channel.snr, channel.cfo) = (Some(snr), 0.002);
    channel
}

fn send(settings: TransmitterBuilder, data: &[u8]) -> Vec<C32> {
    let (mut transmitter, mut samples) = (settings.build().unwrap(), Vec::new());
    transmitter.send(data, &mut samples).unwrap();
    transmitter.finish(&mut samples);
    samples
}

fn receive(samples: &[C32], method: Method) -> Vec<Packet> {
    let settings = Receiver::builder().waveform(Waveform::wifi());
    let adc = match method {
        Method::None => AdcMethod::None,
        _ => AdcMethod::Auto,
    };
    let mut receiver = settings.method(method).adc(adc).build().unwrap();
    [receiver.process(samples), receiver.finish()].concat()
}

fn delivered(packets: &[Packet]) -> Vec<u8> {
    packets
        .iter()
        .filter_map(Packet::data)
        .flatten()
        .copied()
        .collect()
}

/// Every generation, MCS, guard and code.
fn modes() -> impl Iterator<Item = (Phy, u8, bool, bool)> {
    let schemes = (0..8)
        .map(|mcs| (Phy::Ht, mcs))
        .chain((0..9).map(|mcs| (Phy::Vht, mcs)));
    schemes.flat_map(|(phy, mcs)| (0..4).map(move |n| (phy, mcs, n & 1 != 0, n & 2 != 0)))
}

#[test]
fn every_mode_gets_through_and_is_described() {
    for (index, mode @ (phy, mcs, short_gi, ldpc)) in modes().enumerate() {
        let bytes = 20 + 7 * index;
        let settings = transmitter(phy, mcs)
            .short_gi(short_gi)
            .ldpc(ldpc)
            .channel(air(38.0));
        let sent = data(4 * bytes - 3);
        let packets = receive(
            &send(settings.frame_bytes(bytes).aggregate(3), &sent),
            Method::None,
        );
        assert_eq!(delivered(&packets), sent, "{mode:?}");
        for (packet, place) in packets.iter().zip([(0, 3), (1, 3), (2, 3), (0, 1)]) {
            let said = (
                packet.phy.unwrap(),
                packet.mcs.unwrap(),
                packet.short_gi,
                packet.code.is_ldpc(),
            );
            assert_eq!(said, mode);
            assert_eq!(
                packet.aggregate_index.zip(packet.aggregate_count),
                Some(place)
            );
            assert_eq!(packet.tones > 0, place.0 == 0);
        }
    }
}

#[test]
fn rates_are_those_of_the_standard() {
    for (phy, mcs, short_gi, rate) in [
        (Phy::Ht, 0, false, 6.5),
        (Phy::Ht, 7, true, 72.2),
        (Phy::Vht, 8, true, 86.7),
    ] {
        let packets = receive(
            &send(transmitter(phy, mcs).short_gi(short_gi), &[1]),
            Method::None,
        );
        assert!((packets[0].rate_mbps.unwrap() - rate).abs() < 0.05);
    }
}

#[test]
fn the_longest_aggregates_get_through() {
    for (phy, mcs, ldpc) in [
        (Phy::Ht, 0, false),
        (Phy::Ht, 7, false),
        (Phy::Vht, 8, true),
    ] {
        let mut channel = air(36.0);
        channel.clock_ppm = 40.0;
        let settings = transmitter(phy, mcs)
            .ldpc(ldpc)
            .aggregate(64)
            .frame_bytes(1000)
            .channel(channel);
        let sent = data(settings.clone().build().unwrap().frame_bytes());
        let packets = receive(&send(settings, &sent), Method::Auto);
        assert!(packets[0].samples > 100_000);
        assert!(delivered(&packets) == sent, "{phy} {mcs}");
    }
}

#[test]
fn a_payload_that_is_steered_far_below_its_preamble_is_not_cut_short() {
    /// The legacy fields and HT-SIG, after which a beamformer may steer.
    const UNSTEERED: usize = 560;
    let mut samples = send(transmitter(Phy::Ht, 0).gap(0), &data(300));
    let start = samples.iter().position(|x| x.norm() > 0.01).unwrap();
    samples[start + UNSTEERED..]
        .iter_mut()
        .for_each(|x| *x *= 0.17);
    let signal = Signal {
        waveform: Waveform::wifi(),
        samples,
        sent: Vec::new(),
    };
    // The frame is 12 dB below unit power.
    let samples = signal.with_noise(42.0).samples;
    assert_eq!(delivered(&receive(&samples, Method::None)), data(300));
}

#[test]
fn compensation_saves_overdriven_aggregates() {
    for ldpc in [false, true] {
        let settings = transmitter(Phy::Ht, 7)
            .ldpc(ldpc)
            .aggregate(4)
            .channel(air(34.0));
        let sent = data(8 * 1500);
        let samples = send(settings.distortion("rapp".parse().unwrap(), 1.1), &sent);
        assert!(delivered(&receive(&samples, Method::None)).is_empty());
        assert!(delivered(&receive(&samples, Method::Auto)) == sent);
    }
}

#[test]
fn an_aggregate_at_the_noise_limit_gains_packets_in_few_passes() {
    let mut channel = ChannelOptions::default();
    (channel.snr, channel.adc_ratio) = (Some(17.5), Some(3.2));
    let settings = transmitter(Phy::Ht, 7).aggregate(16).frame_bytes(500);
    let samples = send(settings.channel(channel), &data(128 * 500));
    let [plain, aided] = [Method::None, Method::Auto].map(|method| receive(&samples, method));
    let good = |packets: &[Packet]| packets.iter().filter(|packet| packet.ok).count();
    assert!(good(&aided) >= good(&plain) + 8);
    // Waiting for symbols that only noise holds back would take about fifty.
    let passes: u32 = aided.iter().map(|packet| packet.passes).sum();
    assert!(passes < 25 * 128, "{passes}");
}

/// Prints the samples of a frame for each argument, as `cf32`.
const GENERATOR: &str = r#"
import sys, wlan_ht
for line in sys.argv[1:]:
    phy, mcs, short, ldpc, *packets = line.split()
    packets = [bytes.fromhex(packet) for packet in packets]
    data = wlan_ht.aggregate(packets) if phy == "vht" or len(packets) > 1 else packets[0]
    if phy == "ht":
        x = wlan_ht.ht(data, int(mcs), short == "true", ldpc == "true", aggregated=len(packets) > 1, scramble=127)[0]
    else:
        x = wlan_ht.vht(data, int(mcs), short == "true", scramble=127)
    sys.stdout.buffer.write(x.astype("<c8").tobytes())
"#;

#[test]
#[ignore = "needs UNCLIP_TEST_DATA"]
fn our_samples_are_those_of_an_independent_transmitter() {
    let (mut python, mut frames) = (Command::new("python3"), Vec::new());
    python
        .args(["-B", "-c", GENERATOR])
        .current_dir(test_data("acceptance"));
    for (index, mode @ (phy, mcs, short_gi, ldpc)) in modes().enumerate() {
        if phy == Phy::Vht && ldpc {
            continue;
        }
        for (packets, bytes) in [(1, 5 * index + 1), (3, 101 + 13 * index)] {
            let settings = transmitter(phy, mcs)
                .short_gi(short_gi)
                .ldpc(ldpc)
                .frame_bytes(bytes)
                .backoff(20.0);
            let settings = if packets > 1 {
                settings.aggregate(packets)
            } else {
                settings
            };
            let samples = send(settings, &data(packets * bytes));
            let received = receive(&samples, Method::None);
            let hex = |packet: &Packet| {
                packet
                    .payload
                    .iter()
                    .map(|byte| format!("{byte:02x}"))
                    .collect::<String>()
            };
            let payloads: Vec<_> = received.iter().map(hex).collect();
            python.arg(format!(
                "{phy} {mcs} {short_gi} {ldpc} {}",
                payloads.join(" ")
            ));
            frames.push((
                mode,
                samples[received[0].sample as usize..][..received[0].samples as usize].to_vec(),
            ));
        }
    }
    let output = python.output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let mut theirs = output
        .stdout
        .chunks(8)
        .map(bytemuck::pod_read_unaligned::<C32>);
    for (mode, ours) in frames {
        let errors = ours
            .iter()
            .zip(&mut theirs)
            .map(|(ours, theirs)| (ours * 10.0 - theirs).norm());
        assert!(errors.fold(0.0, f32::max) < 1e-3, "{mode:?}");
    }
    assert_eq!(theirs.len(), 0);
}
