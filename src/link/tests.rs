use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::compensate::{Compensator, Context, Effort, Method};
use crate::dsp::simd::on_every_level;
use crate::dsp::{C32, Modulation};
use crate::fec::Code;
use crate::impair::ChannelOptions;
use crate::receive::{Estimate, Frame, Outcome};
use crate::waveform::{Phy, Waveform};
use crate::{Packet, Receiver, Transmitter, TransmitterBuilder};

fn data(len: usize) -> Vec<u8> {
    (0..len).map(|n| (n * n / 7) as u8).collect()
}

fn send(transmitter: &mut Transmitter, data: &[u8]) -> Vec<C32> {
    let mut samples = Vec::new();
    transmitter.send(data, &mut samples).unwrap();
    transmitter.finish(&mut samples);
    samples
}

fn receive(receiver: &mut Receiver, samples: &[C32]) -> Vec<Packet> {
    [receiver.process(samples), receiver.finish()].concat()
}

fn overdriven() -> TransmitterBuilder {
    Transmitter::builder()
        .modulation(Modulation::Qam64)
        .code(Code::None)
        .distortion("rapp".parse().unwrap(), 1.3)
        .channel(ChannelOptions {
            snr: Some(36.0),
            ..ChannelOptions::default()
        })
}

#[test]
fn a_transfer_crosses_a_mirrored_channel_beside_the_centre() {
    let mut transmitter = Transmitter::builder()
        .waveform(Waveform::wifi())
        .rate(50e6)
        .offset(-11e6)
        .swap_iq(true)
        .frame_bytes(400)
        .build()
        .unwrap();
    let mut receiver = Receiver::builder()
        .waveform(Waveform::wifi())
        .rate(50e6)
        .offset(-11e6)
        .swap_iq(true)
        .frequency(2448e6)
        .build()
        .unwrap();
    let packets = receive(&mut receiver, &send(&mut transmitter, &data(1000)));
    let bodies: Vec<_> = packets.iter().filter_map(Packet::data).collect();
    assert_eq!((bodies.len(), bodies.concat()), (3, data(1000)));
    assert_eq!(packets[2].frequency_hz, Some(2437e6));
    assert_eq!(packets[2].time_s, Some(packets[2].sample as f64 / 50e6));
}

#[test]
fn clipped_frames_are_saved_on_every_instruction_set() {
    let wifi = |adc_ratio| {
        let channel = ChannelOptions {
            snr: Some(36.0),
            taps: vec![C32::ONE, C32::new(0.2, -0.1)],
            cfo: 0.002,
            adc_bits: Some(8),
            adc_ratio: Some(adc_ratio),
            ..ChannelOptions::default()
        };
        Transmitter::builder()
            .waveform(Waveform::wifi())
            .channel(channel)
    };
    on_every_level(|| {
        for builder in [
            overdriven(),
            wifi(1.25)
                .modulation(Modulation::Qam64)
                .code(Code::ThreeQuarters),
            wifi(1.3).phy(Phy::Ht).mcs(7).ldpc(true),
        ] {
            let mut transmitter = builder.frame_bytes(1000).build().unwrap();
            let waveform = transmitter.waveform().clone();
            let mut receiver = Receiver::builder().waveform(waveform).build().unwrap();
            let packets = receive(&mut receiver, &send(&mut transmitter, &data(4000)));
            let outcomes: Vec<_> = packets.iter().map(|p| (p.ok, p.saved)).collect();
            let bodies: Vec<_> = packets.iter().filter_map(Packet::data).collect();
            assert!(bodies.concat() == data(4000), "{outcomes:?}");
            assert!(packets.iter().any(|packet| packet.saved), "{outcomes:?}");
        }
    });
}

#[test]
fn a_reset_makes_both_ends_as_new() {
    let mut transmitter = overdriven().build().unwrap();
    let mut receiver = Receiver::builder().build().unwrap();
    let samples = send(&mut transmitter, &data(3000));
    let packets = receive(&mut receiver, &samples);
    assert_eq!(packets.iter().filter(|packet| packet.saved).count(), 2);

    transmitter.send(b"unfinished", &mut Vec::new()).unwrap();
    receiver.retune(1e9);
    receiver.process(&samples[..1500]);
    transmitter.reset();
    receiver.reset();
    assert!(send(&mut transmitter, &data(3000)) == samples);
    assert_eq!(receive(&mut receiver, &samples), packets);
}

#[test]
fn gaps_count_and_retunes_label() {
    let samples = send(&mut Transmitter::builder().build().unwrap(), b"");
    let mut receiver = Receiver::builder().build().unwrap();
    let packets = [
        receiver.process(&samples),
        receiver.gap(1000),
        receiver.process(&samples),
        receiver.retune(5e9),
        receive(&mut receiver, &samples),
    ];
    let seen = |packet: &Packet| (packet.sample, packet.frequency_hz, packet.ok);
    let len = samples.len() as u64;
    assert_eq!(
        packets.iter().flatten().map(seen).collect::<Vec<_>>(),
        [
            (0, None, true),
            (len + 1000, None, true),
            (2 * len + 1000, Some(5e9), true)
        ]
    );
}

#[test]
fn a_packet_survives_json_with_its_tones() {
    let samples = send(&mut overdriven().build().unwrap(), &data(1500));
    let mut receiver = Receiver::builder().symbols(true).build().unwrap();
    let packet = receive(&mut receiver, &samples).remove(0);
    let symbols = packet.symbols.as_ref().unwrap();
    let error = |tone: &C32| (tone - Modulation::Qam64.decide(*tone)).norm_sqr();
    assert_eq!(symbols.len(), packet.tones);
    assert!(symbols.iter().map(error).sum::<f32>() < 1e-3 * packet.tones as f32);
    assert!(
        packet
            .to_string()
            .starts_with("sample 0: saved, 1500 bytes, qam64, code none, SNR ")
    );

    let text = serde_json::to_string(&packet).unwrap();
    assert_eq!(serde_json::from_str::<Packet>(&text).unwrap(), packet);
    let odd = text.replace("\"payload\":\"", "\"payload\":\"0");
    assert!(serde_json::from_str::<Packet>(&odd).is_err());
}

#[test]
fn an_own_compensator_runs_unless_the_effort_is_off() {
    struct Counter(Arc<AtomicU32>);
    impl Compensator for Counter {
        fn compensate(&mut self, _: &Frame, _: &mut Estimate, _: &mut Context) -> Outcome {
            self.0.fetch_add(1, Ordering::Relaxed);
            Outcome::default()
        }
    }
    let samples = send(&mut overdriven().build().unwrap(), &data(3000));
    let calls = Arc::new(AtomicU32::new(0));
    let mut receiver = Receiver::builder()
        .method(Method::None)
        .compensator(Counter(Arc::clone(&calls)))
        .effort(Effort::Off)
        .build()
        .unwrap();
    for expected in [0, 2] {
        receive(&mut receiver, &samples);
        assert_eq!(calls.load(Ordering::Relaxed), expected);
        receiver.set_effort(Effort::Full);
    }
}

#[test]
fn less_effort_sheds_the_front_end_even_after_a_reset() {
    // Only restoring before sync finds frames beside so strong a neighbour.
    let channel = ChannelOptions {
        blocker: vec!["26,offset=1.07,width=0.05,kind=fsk".parse().unwrap()],
        adc_ratio: Some(1.1),
        ..ChannelOptions::default()
    };
    let settings = Transmitter::builder()
        .waveform(Waveform::wifi())
        .rate(50e6)
        .offset(-10e6);
    let samples = send(&mut settings.channel(channel).build().unwrap(), &data(9000));
    for (effort, restores) in [(Effort::Full, true), (Effort::Reduced, false)] {
        let settings = Receiver::builder()
            .waveform(Waveform::wifi())
            .rate(50e6)
            .offset(-10e6);
        let mut receiver = settings.effort(effort).build().unwrap();
        for _ in 0..2 {
            let packets = receive(&mut receiver, &samples);
            assert_eq!(packets.iter().any(|packet| packet.ok), restores);
            receiver.reset();
        }
    }
}

#[test]
fn errors_name_settings_and_no_flags() {
    let offset = Receiver::builder().offset(1e6).build().unwrap_err();
    let length = Transmitter::builder().frame_bytes(0).build().unwrap_err();
    assert!(offset.to_string().ends_with("add 'rate'"));
    assert!(length.to_string().starts_with("'frame_bytes' must be"));
}
