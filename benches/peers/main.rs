//! Times the whole `unclip rx` process beside liquid-dsp and GNU Radio, each on its own frames.
//!
//! `cargo bench --bench peers`. It needs Linux, a C compiler and Debian's `libliquid-dev`. GNU Radio
//! is timed if it is installed. The exit status is 1 if `unclip` loses frames that it should save.
//!
//! With `-- scaling` it times `unclip` alone, against clipping depth and FFT size.

mod cases;
mod contender;
mod floor;

use std::path::Path;
use std::process::ExitCode;

use contender::{Contender, Cores};

/// Every contender runs this many times, in turn, and its fastest run counts.
const ROUNDS: usize = 5;

/// A speed with more frames lost than this is no result.
const LEAST_DELIVERED: f64 = 0.95;

fn main() -> ExitCode {
    // Cargo also runs this for `cargo test --benches`, and with the other benchmarks' filters.
    let words: Vec<String> = std::env::args().skip(1).collect();
    let folder = tempfile::tempdir().expect("a scratch folder");
    if words == ["scaling", "--bench"] {
        scaling(folder.path());
    } else if words == ["--bench"] {
        return compare(folder.path());
    }
    ExitCode::SUCCESS
}

fn scaling(folder: &Path) {
    println!(
        "| Receiver and signal | Frames | MS/s, one core | Floor, MS/s | Time over the floor's |"
    );
    println!("|---|---|---|---|---|");
    for (mut unclip, waveform) in cases::scaling(folder) {
        let mut floor = 0f64;
        for _ in 0..ROUNDS {
            unclip.run(Cores::One);
            floor = floor.max(floor::speed(&unclip.capture, &waveform));
        }
        let distance = floor / unclip.speed(Cores::One);
        println!("{} | {floor:.0} | {distance:.1} |", first_columns(&unclip));
    }
}

fn compare(folder: &Path) -> ExitCode {
    let (mut peers, mut cases) = cases::prepare(folder);
    for _ in 0..ROUNDS {
        for peer in &mut peers {
            peer.run(Cores::One);
        }
        for case in &mut cases {
            case.unclip.run(Cores::One);
            case.unclip.run(Cores::Two);
        }
    }

    println!(
        "| Receiver and signal | Frames | MS/s, one core | Over liquid-dsp | MS/s, two cores |"
    );
    println!("|---|---|---|---|---|");
    for peer in &peers {
        println!("{} | | |", first_columns(peer));
    }
    let mut missed = false;
    for case in &cases {
        let (one, two) = (case.unclip.speed(Cores::One), case.unclip.speed(Cores::Two));
        let ratio = one / peers[case.peer].speed(Cores::One);
        missed |= case.can_be_saved && case.unclip.delivered_share() < LEAST_DELIVERED;
        println!("{} | {ratio:.2} | {two:.0} |", first_columns(&case.unclip));
    }
    ExitCode::from(u8::from(missed))
}

fn first_columns(contender: &Contender) -> String {
    let (name, speed) = (&contender.name, contender.speed(Cores::One));
    let (delivered, sent) = (contender.delivered, contender.sent);
    format!("| {name} | {delivered} of {sent} | {speed:.1}")
}
