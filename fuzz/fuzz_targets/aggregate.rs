//! Aggregates whose packets hold anything, false delimiters included, and whose symbols are damaged.

#![no_main]

use libfuzzer_sys::arbitrary::{self, Arbitrary};
use unclip::waveform::{Phy, Waveform};
use unclip::{Packet, Receiver, Transmitter};

#[derive(Arbitrary, Debug)]
struct Case {
    vht: bool,
    mcs: u8,
    short_gi: bool,
    ldpc: bool,
    packet_bytes: u8,
    /// Stretches of samples to turn over, as a start and a length.
    damage: Vec<(u16, u8)>,
    data: Vec<u8>,
}

libfuzzer_sys::fuzz_target!(|case: Case| {
    let mut transmitter = Transmitter::builder()
        .waveform(Waveform::wifi())
        .phy(if case.vht { Phy::Vht } else { Phy::Ht })
        .mcs(case.mcs % (8 + u8::from(case.vht)))
        .short_gi(case.short_gi)
        .ldpc(case.ldpc)
        .aggregate(64)
        .frame_bytes(usize::from(case.packet_bytes) + 8)
        .backoff(20.0)
        .build()
        .unwrap();
    let (data, mut samples) = (&case.data[..case.data.len().min(1000)], Vec::new());
    transmitter.send(data, &mut samples).unwrap();
    transmitter.finish(&mut samples);
    for &(start, len) in case.damage.iter().take(8) {
        let start = usize::from(start) % samples.len();
        let stretch = samples.iter_mut().skip(start).take(len.into());
        stretch.for_each(|sample| *sample = -*sample);
    }

    let receiver = Receiver::builder().waveform(Waveform::wifi());
    let mut receiver = receiver.build().unwrap();
    let packets = [receiver.process(&samples), receiver.finish()].concat();
    let delivered: Vec<_> = packets.iter().filter_map(Packet::data).collect();
    assert!(!case.damage.is_empty() || delivered.concat() == data);
    for part in delivered.iter().filter(|part| !part.is_empty()) {
        assert!(data.windows(part.len()).any(|window| window == *part));
    }
});
