//! Packets of `--redundancy` that say anything. They must give no more bytes than they brought.

#![no_main]

libfuzzer_sys::fuzz_target!(|bodies: Vec<Vec<u8>>| {
    let packet = |body: &Vec<u8>| [b"\x7f\x02un", &body[..]].concat();
    let packets: Vec<_> = bodies.iter().map(packet).collect();
    let bytes = unclip::cli::check_packets(&packets).unwrap();
    // A short datagram stands for a whole symbol of its block.
    let longest = packets.iter().map(Vec::len).max().unwrap_or(0);
    assert!(bytes <= 2 * packets.len() * longest);
});
