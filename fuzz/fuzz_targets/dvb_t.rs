//! DVB-T whose TPS says anything, and whose packets reach the outer decoder damaged.

#![no_main]

use libfuzzer_sys::arbitrary::{self, Arbitrary};
use unclip::dsp::{C32, Modulation};
use unclip::fec::Code;
use unclip::waveform::Waveform;
use unclip::{Packet, Receiver, Transmitter};

const SYMBOL: usize = 2048 + 64;
const PACKET: usize = 188;

#[derive(Arbitrary, Debug)]
struct Case {
    is_dense: bool,
    code: u8,
    /// Turning over all from one symbol on changes one bit of the TPS, and no data.
    turns: Vec<u8>,
    /// Stretches to turn over, as a symbol, a start within it and a length.
    damage: Vec<(u8, u16, u16)>,
    /// The samples that are lost from the start, and from the middle.
    lost: [u16; 2],
    data: Vec<u8>,
}

libfuzzer_sys::fuzz_target!(|case: Case| {
    let waveform = Waveform::load("dvb-t").unwrap();
    let code = ["1/2", "2/3", "3/4", "5/6", "7/8"][usize::from(case.code) % 5];
    let mut transmitter = Transmitter::builder()
        .waveform(waveform.clone())
        .modulation([Modulation::Qpsk, Modulation::Qam64][usize::from(case.is_dense)])
        .code(code.parse::<Code>().unwrap())
        .build()
        .unwrap();
    let (mut data, mut samples) = (case.data, Vec::<C32>::new());
    data.resize(150 * PACKET, 0);
    for packet in data.chunks_mut(PACKET) {
        (packet[0], packet[1]) = (0x47, packet[1] & 0x0f);
    }
    transmitter.send(&data, &mut samples).unwrap();
    transmitter.finish(&mut samples);
    let turns = case.turns.iter().map(|&symbol| (symbol, 0, usize::MAX));
    let damage = case.damage.iter().map(|it| (it.0, it.1, it.2.into()));
    for (symbol, start, len) in turns.take(68).chain(damage.take(8)) {
        let start = usize::from(symbol) * SYMBOL + usize::from(start) % SYMBOL;
        let stretch = samples.iter_mut().skip(start).take(len);
        stretch.for_each(|sample| *sample = -*sample);
    }
    let middle = samples.len() / 2;
    samples.drain(middle..middle + usize::from(case.lost[1]));

    let mut receiver = Receiver::builder().waveform(waveform).build().unwrap();
    let records = [
        receiver.process(&samples[case.lost[0].into()..]),
        receiver.finish(),
    ]
    .concat();
    for packet in records
        .iter()
        .filter_map(Packet::data)
        .flat_map(|it| it.chunks(PACKET))
    {
        let is_flagged_or_null = packet[1] & 0x80 != 0 || packet[1..3] == [0x1f, 0xff];
        assert!(is_flagged_or_null || data.chunks(PACKET).any(|sent| sent == packet));
    }
});
