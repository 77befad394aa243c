//! Another station: 802.11a at 12 Mb/s with any MAC header, straight from clause 17, and the
//! openings of 802.11n frames from clause 19.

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
    let bit = |at: usize| {
        packet
            .get(at.wrapping_sub(16) / 8)
            .is_some_and(|byte| byte >> (at % 8) & 1 == 1)
    };
    let tail = 16 + 8 * packet.len()..22 + 8 * packet.len();
    let scrambled = (0..tail.end.next_multiple_of(48)).zip(sequence(0x5d));
    let data = scrambled.map(|(at, mask)| (bit(at) ^ mask) && !tail.contains(&at));
    let (signal, data) = (legacy_signal(0b1010, packet.len()), encode(data));
    burst(
        signal
            .chunks(48)
            .chain(data.chunks(96))
            .map(|bits| (bits, C32::ONE)),
    )
}

/// An 802.11n frame at MCS 0 of 100 bytes, as one 20 MHz channel holds it. Only its opening is true.
pub fn ht_frame(is_greenfield: bool, is_wide: bool) -> Vec<C32> {
    let fields = u64::from(is_wide) << 7 | 100 << 8 | 0b111 << 24;
    let crc = (0..34).fold(0xffu8, |crc, at| {
        crc << 1 ^ (7 * (crc >> 7 ^ (fields >> at) as u8 & 1))
    });
    let fields = fields | u64::from((!crc).reverse_bits()) << 34;
    let (disguise, signal) = (
        legacy_signal(0b1011, 105),
        encode((0..48).map(|at| fields >> at & 1 == 1)),
    );
    let filler: Vec<_> = sequence(0x5d).take(34 * 48).collect();
    let legacy = disguise.chunks(48).filter(|_| !is_greenfield);
    let rows = legacy
        .map(|bits| (bits, C32::ONE))
        .chain(signal.chunks(48).map(|bits| (bits, C32::I)));
    burst(rows.chain(filler.chunks(48).map(|bits| (bits, C32::ONE))))
}

fn legacy_signal(rate: u32, length: usize) -> Vec<bool> {
    let fields = rate | (length as u32) << 5;
    encode((0..24).map(|at| (fields | (fields.count_ones() & 1) << 17) >> at & 1 == 1))
}

/// The preamble, a symbol for each of the `rows` of coded bits with its BPSK axis, and silence.
fn burst<'a>(rows: impl Iterator<Item = (&'a [bool], C32)>) -> Vec<C32> {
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

    for ((bits, axis), flip) in rows.zip(sequence(0x7f)) {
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
                _ if levels.len() == 48 => axis * levels[at],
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
