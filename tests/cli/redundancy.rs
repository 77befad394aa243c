//! `tx --redundancy`, and what `rx` makes of it.

use std::io::Write;
use std::path::Path;

use crate::scratch::{Run, Scratch};
use crate::station;

/// The samples of `air.cf32` without the frames that `is_lost` picks by their number.
fn lossy(scratch: &Scratch, flags: &str, is_lost: impl Fn(usize) -> bool) -> Vec<u8> {
    let records = scratch
        .ok(&format!("rx air.cf32 --frames - {flags}"))
        .records();
    let mut starts: Vec<_> = records
        .iter()
        .map(|it| it["sample"].as_u64().unwrap())
        .collect();
    starts.dedup();
    let mut samples = scratch.read("air.cf32");
    for (_, start) in starts
        .into_iter()
        .enumerate()
        .filter(|(number, _)| is_lost(*number))
    {
        samples[8 * start as usize..][..8 * 400].fill(0);
    }
    samples
}

#[test]
fn a_file_or_a_pipe_arrives_whole_in_a_file_or_a_pipe() {
    let scratch = Scratch::new();
    let data = scratch.write_random("data", 60_001);
    for (both, sender) in [
        ("--waveform native64", "data"),
        ("--waveform native256", "- --distortion rapp --snr 30"),
        ("--waveform wifi", "data --aggregate 3 --frame-bytes 500"),
    ] {
        scratch
            .pipe(
                &format!("tx {sender} {both} --out air.cf32 --redundancy 20%"),
                &data,
            )
            .exits(0);
        let air = lossy(&scratch, both, |number| number % 8 == 0);
        for out in ["copy", "-"] {
            let run = scratch.pipe(&format!("rx - --format cf32 {both} --out {out}"), &air);
            let run = run.exits(0).says("the transfer is complete, 60001 bytes");
            assert!(
                data == if out == "-" {
                    run.stdout
                } else {
                    scratch.read(out)
                },
                "{both} {out}"
            );
        }
    }
}

#[test]
fn too_few_frames_leave_what_came_and_say_what_did_not() {
    let scratch = Scratch::new();
    let mut data = scratch.write_random("data", 40 * 1472);
    scratch.ok("tx data --out air.cf32 --redundancy 10%");
    let air = lossy(&scratch, "", |number| (3..9).contains(&number));
    let run = scratch.pipe("rx - --format cf32 --out copy", &air).exits(3);
    run.says("frames 3 to 8").says("at least 2 more frame");
    data[3 * 1472..9 * 1472].fill(0);
    assert!(scratch.read("copy") == data);
}

#[test]
fn until_complete_ends_a_run_whose_pipe_stays_open() {
    let scratch = Scratch::new();
    let data = scratch.write_random("data", 9000);
    for sender in ["", "--redundancy 10% --repeat 2"] {
        let air = scratch
            .ok(&format!("tx data --out - --gap 3000 {sender}"))
            .stdout;
        let mut rx = scratch
            .command("rx - --format cf32 --out copy --until-complete")
            .spawn()
            .unwrap();
        let mut pipe = rx.stdin.take().unwrap();
        // It may have all that it needs before the last pass is written.
        pipe.write_all(&air).ok();
        let run = Run::from(rx.wait_with_output().unwrap()).exits(0);
        assert!(scratch.read("copy") == data && !run.stderr.contains("stopped early"));
    }
}

#[test]
fn a_slow_pipe_gets_its_repair_frames_while_it_is_silent() {
    let scratch = Scratch::new();
    let mut tx = scratch
        .command("tx - --out - --redundancy 10%")
        .spawn()
        .unwrap();
    let mut rx = scratch.command("rx - --format cf32 --out -");
    let mut rx = rx.stdin(tx.stdout.take().unwrap()).spawn().unwrap();
    let (mut pipe, mut line) = (tx.stdin.take().unwrap(), [0; 6]);
    for sent in [&b"first\n"[..], b"other\n", b"\n"] {
        pipe.write_all(sent).unwrap();
        let line = &mut line[..sent.len()];
        std::io::Read::read_exact(rx.stdout.as_mut().unwrap(), line).unwrap();
        assert_eq!(line, sent);
    }
    drop(pipe);
    Run::from(tx.wait_with_output().unwrap())
        .exits(0)
        .says(" 13 bytes");
    let run = Run::from(rx.wait_with_output().unwrap()).exits(0);
    assert!(run.says("complete, 13 bytes").stdout.is_empty());
}

#[cfg(unix)]
#[test]
fn ctrl_c_leaves_in_the_capture_every_byte_that_tx_counts() {
    let scratch = Scratch::new();
    // More than a pipe holds, so that tx is running by the time it has been written.
    let data = scratch.write_random("data", 200_001);
    let mut tx = scratch
        .command("tx - --out air.cs16 --redundancy 10%")
        .spawn()
        .unwrap();
    let mut pipe = tx.stdin.take().unwrap();
    pipe.write_all(&data).unwrap();
    crate::streaming::interrupt(&tx);
    let sent = crate::streaming::finished(tx).exits(0).stderr;
    let heard = scratch.run("rx air.cs16 --out -").stdout;
    assert!(sent.contains(&format!(" {} bytes", heard.len())), "{sent}");
    assert!(!heard.is_empty() && data.starts_with(&heard));
}

#[test]
fn other_stations_are_kept_out_of_the_file() {
    let scratch = Scratch::new();
    let data = scratch.write_random("data", 5000);
    let ours = scratch
        .ok("tx data --out - --waveform wifi --redundancy 10%")
        .stdout;
    let theirs = station::frame(&station::packet(0x08, 1, b"not ours"));
    let theirs: &[u8] = bytemuck::cast_slice(&theirs);
    let air = [theirs, &ours, theirs].concat();
    let rx = |flags| scratch.pipe(&format!("rx - --format cf32 --waveform wifi {flags}"), &air);
    rx("--out copy").exits(0).says("in place of 8 bytes");
    assert!(scratch.read("copy") == data);
    rx("--out -").exits(3).says("--until-complete");
    assert!(rx("--out - --until-complete").exits(0).stdout == data);
}

#[test]
fn the_stored_samples_need_their_repair_frames_and_open() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples/v1/redundancy");
    let (scratch, text) = (
        Scratch::new(),
        std::fs::read(folder.join("text.txt")).unwrap(),
    );
    for (name, flags) in [
        ("file", "--waveform native64"),
        ("file-wifi", "--waveform wifi"),
        ("datagrams", "--waveform native64"),
    ] {
        let air = std::fs::read(folder.join(format!("{name}.cs8"))).unwrap();
        let run = scratch
            .pipe(&format!("rx - --format cs8 --out - {flags}"), &air)
            .exits(0);
        assert_eq!(run.stdout, text, "{name}");
    }
}

#[test]
fn what_cannot_work_is_refused() {
    let scratch = Scratch::new();
    for (flags, cause) in [
        ("--redundancy 10", "like 10%"),
        ("--redundancy 0%", "between 0.1 and 400"),
        (
            "--redundancy 10% --frame-bytes 28",
            "28 bytes of each frame",
        ),
        ("--redundancy 10% --waveform dvb-t", "a lower --code"),
    ] {
        scratch.refuses(&format!("tx - --out - {flags}"), cause);
    }
    scratch.refuses("loopback --until-complete", "needs --out");
}
