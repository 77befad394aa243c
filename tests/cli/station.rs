//! Another station: 802.11a at 12 Mb/s with any MAC header, straight from clause 17.

use std::f32::consts::TAU;

use unclip::dsp::C32;

const SHORT: [f32; 13] = [1., -1., 1., -1., -1., 1., 0., -1., -1., 1., 1., 1., 1.];
const LONG: &[u8; 53] = b"++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++";

/// A packet of this `kind` from the station whose address ends in `id`, with its FCS.
pub fn packet(kind: u8, id: u8, body: &[u8]) -> Vec<u8> {
    let address = [2, 0, 0, 0, 0, id];
    let packet = [
        &[kind, 0, 0, 0][..],
        &[0xff; 6],
        &address,
        &address,
        &[0; 2],
        body,
    ]
    .concat();
    [&packet[..], &crc32fast::hash(&packet).to_le_bytes()].concat()
}

/// The frame that carries `packet`, at unit power and with silence after it.
pub fn frame(packet: &[u8]) -> Vec<C32> {
    let short = |tone: i32| match tone % 4 == 0 && tone.abs() <= 24 {
        true => C32::new(1.0, 1.0) * SHORT[(tone / 4 + 6) as usize] * (13f32 / 6.0).sqrt(),
        false => C32::ZERO,
    };
    let long = |tone: i32| match LONG[(tone + 26) as usize] {
        b'0' => C32::ZERO,
        sign => C32::from(if sign == b'+' { 1.0 } else { -1.0 }),
    };
    let mut samples: Vec<_> = symbol(&short, 0..160)
        .chain(symbol(&long, -32..128))
        .collect();

    let fields = 0b1010 | (packet.len() as u32) << 5;
    let signal = (0..24).map(|at| (fields | (fields.count_ones() & 1) << 17) >> at & 1 == 1);
    let bit = |at: usize| {
        packet
            .get(at.wrapping_sub(16) / 8)
            .is_some_and(|byte| byte >> (at % 8) & 1 == 1)
    };
    let tail = 16 + 8 * packet.len()..22 + 8 * packet.len();
    let scrambled = (0..tail.end.next_multiple_of(48)).zip(sequence(0x5d));
    let data = scrambled.map(|(at, mask)| (bit(at) ^ mask) && !tail.contains(&at));
    let (signal, data) = (encode(signal), encode(data));
    for (bits, flip) in signal.chunks(48).chain(data.chunks(96)).zip(sequence(0x7f)) {
        let mut levels = vec![0.0; bits.len()];
        for (at, &bit) in bits.iter().enumerate() {
            levels[bits.len() / 16 * (at % 16) + at / 16] = if bit { 1.0 } else { -1.0 };
        }
        let value = |tone: i32| {
            let is_data = |tone: &i32| ![0, 7, 21].contains(&tone.abs());
            let at = (-26..tone).filter(is_data).count();
            match tone {
                0 => C32::ZERO,
                _ if !is_data(&tone) => C32::from(if flip ^ (tone == 21) { -1.0 } else { 1.0 }),
                _ if levels.len() == 48 => C32::from(levels[at]),
                _ => C32::new(levels[2 * at], levels[2 * at + 1]) / 2f32.sqrt(),
            }
        };
        samples.extend(symbol(&value, -16..64));
    }
    samples.extend([C32::ZERO; 400]);
    samples
}

fn symbol(
    value: &dyn Fn(i32) -> C32,
    times: std::ops::Range<i32>,
) -> impl Iterator<Item = C32> + use<> {
    let tones: Vec<_> = (-26..=26).map(|tone| (tone, value(tone))).collect();
    times.map(move |time| {
        let wave =
            |&(tone, value): &(i32, C32)| value * C32::cis(TAU * (tone * time % 64) as f32 / 64.0);
        tones.iter().map(wave).sum::<C32>() / 52f32.sqrt()
    })
}

fn sequence(mut state: u8) -> impl Iterator<Item = bool> {
    std::iter::repeat_with(move || {
        state = state << 1 | (state >> 6 ^ state >> 3) & 1;
        state & 1 == 1
    })
}

fn encode(bits: impl Iterator<Item = bool>) -> Vec<bool> {
    let mut state = 0u8;
    let step = |bit: bool| {
        state = state >> 1 | u8::from(bit) << 6;
        [0o133, 0o171].map(|taps: u8| (state & taps).count_ones() % 2 == 1)
    };
    bits.flat_map(step).collect()
}
