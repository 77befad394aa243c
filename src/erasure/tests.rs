use std::collections::HashSet;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::waveform::Place;

fn random(length: usize) -> Vec<u8> {
    StdRng::seed_from_u64(1)
        .random_iter()
        .take(length)
        .collect()
}

/// The packets of each pass.
fn encode(data: &[u8], size: usize, share: f64, passes: usize) -> Vec<Vec<Vec<u8>>> {
    let mut segmenter = Segmenter::new(size, Redundancy::new(100.0 * share).unwrap());
    let pass = |_| {
        let (mut packets, mut packet) = (Vec::new(), Vec::new());
        for start in (0..data.len().max(1)).step_by(size) {
            let end = data.len().min(start + size);
            let place = Place::new(7, start as u64, end == data.len());
            segmenter.push(&data[start..end], place, false).unwrap();
            while segmenter.next(&mut packet).unwrap() {
                packets.push(std::mem::take(&mut packet));
            }
        }
        packets
    };
    (0..passes).map(pass).collect()
}

#[derive(Default)]
struct File(Vec<u8>);

impl Sink for File {
    fn write(&mut self, place: Place, data: &[u8]) -> std::io::Result<()> {
        let start = place.offset as usize;
        self.0.resize(self.0.len().max(start + data.len()), 0);
        self.0[start..][..data.len()].copy_from_slice(data);
        Ok(())
    }
}

/// The file, the packets that it lacks, and whether a hash failed.
fn decode<'a>(packets: impl IntoIterator<Item = &'a Vec<u8>>) -> (Vec<u8>, u32, bool) {
    let (mut assembler, mut file) = (Assembler::new(false), File::default());
    for packet in packets {
        let Some(Packet::Share(share)) = Packet::parse(packet) else {
            panic!("no share");
        };
        assembler.add(&share, &mut file).unwrap();
    }
    let short = assembler.finish(&mut file).unwrap();
    (file.0, short, assembler.is_corrupt)
}

fn without(packets: &[Vec<u8>], mut is_lost: impl FnMut(usize) -> bool) -> Vec<&Vec<u8>> {
    let kept = packets.iter().enumerate().filter(|(at, _)| !is_lost(*at));
    kept.map(|(_, packet)| packet).collect()
}

#[test]
fn a_file_of_several_blocks_survives_any_pattern_of_loss() {
    let data = random(4 * 30_001 - 3);
    let packets = encode(&data, 4, 0.1, 1).remove(0);
    let (count, mut rng) = (packets.len(), StdRng::seed_from_u64(2));
    assert_eq!(count, 33_002);
    for kept in [
        without(&packets, |at| at < 2980),
        without(&packets, |at| at >= count - 3001),
        without(&packets, |at| at % 12 == 0),
        without(&packets, |_| rng.random_bool(0.08)),
        packets.iter().rev().collect(),
    ] {
        assert!(decode(kept) == (data.clone(), 0, false));
    }
}

#[test]
fn too_few_packets_give_the_data_that_came_and_what_is_lacking() {
    let mut data = random(1000);
    let (file, short, _) = decode(&encode(&data, 10, 0.1, 1)[0][15..]);
    data[..150].fill(0);
    assert_eq!((file, short), (data, 5));
}

#[test]
fn later_passes_are_new_and_add_up_over_segments() {
    let data = random((1 << 18) + 500);
    let passes = encode(&data, 1, 0.05, 2);
    let all = passes.concat();
    assert_eq!(
        all.iter().collect::<HashSet<_>>().len(),
        2 * passes[0].len()
    );
    assert!(decode(without(&all, |at| at % 3 == 0)).0 == data);
}

#[test]
fn a_listener_that_joins_late_needs_one_pass() {
    for length in [0, 1, 99, 100, 5000] {
        let data = random(length);
        assert_eq!(decode(&encode(&data, 100, 0.1, 3)[2]), (data, 0, false));
    }
}

#[test]
fn a_wrong_symbol_fails_the_hash() {
    let mut packets = encode(&random(1000), 10, 0.1, 1).remove(0);
    packets[101][Share::HEADER_BYTES] ^= 1;
    assert!(decode(&packets[5..]).2);
}

#[test]
fn each_datagram_is_passed_on_once_and_a_lost_one_follows() {
    let sent: Vec<_> = (0..100).map(|n| random(n * 7 % 100)).collect();
    let mut encoder = DatagramEncoder::new(9, Redundancy::new(25.0).unwrap());
    sent.iter().for_each(|datagram| encoder.push(datagram));
    encoder.close();
    let (mut decoder, mut got, mut packet) = (DatagramDecoder::default(), Vec::new(), Vec::new());
    for at in 0.. {
        packet.clear();
        if !encoder.next(&mut packet) {
            assert_eq!(at, 3 * 40 + 6);
            break;
        }
        let Some(Packet::Datagram(datagram)) = Packet::parse(&packet) else {
            panic!("no datagram");
        };
        for _ in 0..if at % 10 == 1 { 0 } else { 2 } {
            decoder.add(&datagram, &mut |data| got.push(data.to_vec()));
        }
    }
    assert_eq!((&got[1], decoder.rebuilt), (&sent[2], 13));
    assert!(!decoder.report());
    got.sort_by_key(Vec::len);
    assert_eq!(got, (0..100).map(random).collect::<Vec<_>>());
}

#[test]
fn datagrams_that_stay_lost_are_reported() {
    // Each block has 32 datagrams and 8 repair packets.
    for lost in [3..12, 32..41, 40..80, 85..94] {
        let mut encoder = DatagramEncoder::new(9, Redundancy::new(25.0).unwrap());
        (0..96).for_each(|_| encoder.push(&random(20)));
        let (mut decoder, mut got) = (DatagramDecoder::default(), 0);
        for at in 0..120 {
            let mut packet = Vec::new();
            encoder.next(&mut packet);
            if let Some(Packet::Datagram(datagram)) = Packet::parse(&packet)
                && !lost.contains(&at)
            {
                decoder.add(&datagram, &mut |_| got += 1);
            }
        }
        assert_eq!(decoder.report(), got < 96, "{lost:?}");
        assert_eq!(got < 96, lost.start != 32);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn forged_headers_give_no_more_than_was_sent(
        changes in prop::collection::vec((0..24usize, 4..28usize, any::<u8>()), 0..12),
    ) {
        let mut packets = encode(&random(200), 10, 0.1, 2).concat().split_off(10);
        for (packet, at, byte) in changes {
            packets[packet][at] = byte;
        }
        let bytes = decode_all(packets.iter().map(Vec::as_slice)).unwrap();
        prop_assert!(bytes <= packets.concat().len());
    }
}
