//! What `rx` and `tx` leave behind when data is lost, or a run stops early.

use crate::iq::Iq;
use crate::scratch::Scratch;

/// Sends `data`, and keeps in `cut.cf32` all but the tenths of the samples in `lost`.
fn lose_tenths(scratch: &Scratch, flags: &str, lost: std::ops::Range<usize>) {
    let mut air = scratch.ok(&format!("tx data --out - {flags}")).stdout;
    let tenth = air.len() / 80 * 8;
    air.drain(lost.start * tenth..lost.end * tenth);
    scratch.write("cut.cf32", air);
}

#[test]
fn an_incomplete_transfer_leaves_the_earlier_file() {
    let scratch = Scratch::new();
    let data = scratch.write_random("data", 15_000);
    lose_tenths(&scratch, "", 5..10);
    scratch.write("old.bin", "earlier");
    let run = scratch.run("rx cut.cf32 --out old.bin");
    run.exits(3)
        .says("old.bin is unchanged")
        .says("old.partial.bin");
    assert_eq!(scratch.read("old.bin"), b"earlier");
    scratch.run("rx cut.cf32 --out new.bin").exits(3);
    for name in ["old.partial.bin", "new.bin"] {
        assert_eq!(scratch.read(name)[..6000], data[..6000]);
    }
}

#[test]
fn lost_wifi_frames_are_named_and_leave_the_earlier_file() {
    let scratch = Scratch::new();
    let data = scratch.write_random("data", 15_000);
    lose_tenths(&scratch, "--waveform wifi", 3..5);
    scratch.write("old.bin", "earlier");
    let run = scratch.ok("rx cut.cf32 --out old.bin --quiet");
    run.says("2 lost frame(s), with the sequence numbers 3 to 4");
    assert_eq!(scratch.read("old.bin"), b"earlier");
    assert_eq!(
        scratch.read("old.partial.bin"),
        [&data[..4500], &data[7500..]].concat()
    );

    lose_tenths(&scratch, "--waveform wifi --aggregate 4", 0..0);
    assert_eq!(scratch.ok("rx cut.cf32 --out old.bin --quiet").stderr, "");
    assert_eq!(scratch.read("old.bin"), data);
}

#[test]
fn no_frames_leave_no_file_but_an_empty_transfer_does() {
    let scratch = Scratch::new();
    scratch.write("noise.cf32", Iq::silence(5000).noisy().cf32());
    scratch.write("empty", "");
    for (waveform, status) in [("native256", 3), ("wifi", 0)] {
        let rx = |capture| {
            scratch.run(&format!(
                "rx {capture} --waveform {waveform} --out {waveform}"
            ))
        };
        rx("noise.cf32").exits(status);
        assert!(!scratch.path(waveform).exists());
        scratch.ok(&format!("tx empty --out air.cf32 --waveform {waveform}"));
        rx("air.cf32").exits(0);
        assert_eq!(scratch.read(waveform), b"");
    }
}

#[test]
fn a_late_listener_writes_what_it_hears() {
    use unclip::waveform::Place;
    let (scratch, mut iq) = (Scratch::new(), Iq::silence(100));
    let mut transmitter = unclip::Transmitter::builder().build().unwrap();
    for (n, data) in [b"late ", b"news!"].into_iter().enumerate() {
        let place = Place::new(7, (1 << 30) + 5 * n as u64, n == 1);
        transmitter
            .send_frame(data, place, &mut iq.samples)
            .unwrap();
    }
    transmitter.finish(&mut iq.samples);
    scratch.write("air.cf32", iq.cf32());
    let run = scratch.run("rx air.cf32 --out copy");
    run.exits(3).says("byte 1073741824 is its byte 0");
    assert_eq!(scratch.read("copy"), b"late news!");
}

#[cfg(unix)]
#[test]
fn ctrl_c_inside_a_file_replaces_no_output() {
    use std::io::Read;

    use crate::streaming::{finished, interrupt};

    let scratch = Scratch::new();
    scratch.write_random("data", 1_000_000);
    scratch.ok("tx data --out air.cs8 --modulation qam64");
    scratch.write("old.bin", "earlier");
    scratch.write("old.jsonl", "earlier");
    // The tones fill the pipe, and so hold the run until it has been interrupted.
    let mut rx = scratch.command("rx air.cs8 --out old.bin --frames old.jsonl --symbols -");
    let mut rx = rx.spawn().unwrap();
    rx.stdout.as_mut().unwrap().read_exact(&mut [0; 8]).unwrap();
    interrupt(&rx);
    finished(rx).exits(3).says("stopped early");
    for extension in ["bin", "jsonl"] {
        assert_eq!(scratch.read(&format!("old.{extension}")), b"earlier");
        assert!(scratch.read(&format!("old.partial.{extension}")).len() > 1000);
    }
}
