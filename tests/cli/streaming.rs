//! How runs start, drain and end.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::Child;

use crate::scratch::Run;
use crate::scratch::Scratch;

/// A capture in which some frames need compensation and some are beyond it.
fn troubled_capture(scratch: &Scratch, frames: usize) {
    scratch.write_random("data", 300 * frames);
    let link =
        "--frame-bytes 300 --modulation qam64 --code none --distortion rapp --clip-ratio 1.6";
    scratch.ok(&format!(
        "tx data --out air.cf32 {link} --snr 32 --rayleigh 2"
    ));
}

#[test]
fn two_hundred_runs_agree_and_none_hangs() {
    let scratch = Scratch::new();
    troubled_capture(&scratch, 3);
    let first = scratch.ok("rx air.cf32 --frames -");
    assert_eq!(first.records().len(), 3);
    for run in 0..200 {
        let again = scratch.ok(&format!("rx air.cf32 --frames - --threads {}", 1 + run % 3));
        assert_eq!(again.text(), first.text(), "run {run}");
    }
}

#[test]
fn any_number_of_threads_gives_the_same_frames() {
    let scratch = Scratch::new();
    troubled_capture(&scratch, 200);
    let one = scratch.ok("rx air.cf32 --frames - --threads 1");
    assert!(one.payloads().len() > 50);
    for threads in [2, 3, 16] {
        let many = scratch.ok(&format!("rx air.cf32 --frames - --threads {threads}"));
        assert!(many.stdout == one.stdout, "{threads} threads");
    }
}

#[test]
fn a_pipe_fed_in_crumbs_gives_the_frames_of_the_file() {
    let scratch = Scratch::new();
    troubled_capture(&scratch, 10);
    let mut rx = scratch
        .command("rx - --format cf32 --frames -")
        .spawn()
        .unwrap();
    let mut stdin = rx.stdin.take().unwrap();
    for crumb in scratch.read("air.cf32").chunks(13) {
        stdin.write_all(crumb).unwrap();
    }
    drop(stdin);
    assert_eq!(
        finished(rx).exits(0).text(),
        scratch.ok("rx air.cf32 --frames -").text()
    );
}

pub fn finished(child: Child) -> Run {
    child.wait_with_output().unwrap().into()
}

#[cfg(unix)]
pub fn interrupt(child: &Child) {
    let kill = format!("kill -INT {}", child.id());
    assert!(
        std::process::Command::new("sh")
            .args(["-c", &kill])
            .status()
            .unwrap()
            .success()
    );
}

#[cfg(unix)]
#[test]
fn frames_from_an_open_pipe_come_at_once_and_ctrl_c_ends_the_wait() {
    let scratch = Scratch::new();
    let data = scratch.write_random("data", 3000);
    let air = scratch.ok("tx data --out - --gap 40000").stdout;
    let mut rx = scratch
        .command("rx - --format cf32 --frames - --out copy")
        .spawn()
        .unwrap();
    let mut stdin = rx.stdin.take().unwrap();
    stdin.write_all(&air).unwrap();

    let mut records = BufReader::new(rx.stdout.take().unwrap()).lines();
    for _ in 0..2 {
        assert!(records.next().unwrap().unwrap().contains(r#""ok":true"#));
    }
    interrupt(&rx);
    finished(rx).exits(0).says("stopped early").says("2 good");
    assert_eq!(scratch.read("copy"), data);
}

#[cfg(unix)]
#[test]
fn ctrl_c_in_full_flow_leaves_whole_records() {
    let scratch = Scratch::new();
    scratch.write_random("data", 30_000);
    let mut tx = scratch
        .command("tx data --out - --repeat 0")
        .spawn()
        .unwrap();
    let mut rx = scratch.command("rx - --format cf32 --frames - --symbols tones");
    let mut child = rx.stdin(tx.stdout.take().unwrap()).spawn().unwrap();
    drop(rx);
    let mut start = vec![0; 100_000];
    child
        .stdout
        .as_mut()
        .unwrap()
        .read_exact(&mut start)
        .unwrap();
    interrupt(&child);

    let mut run = finished(child).exits(0);
    run.stdout.splice(..0, start);
    let records = run.records();
    assert!(run.text().ends_with('\n'));
    let tones: u64 = records
        .iter()
        .map(|record| record["tones"].as_u64().unwrap())
        .sum();
    assert_eq!(scratch.read("tones").len() as u64, 8 * tones);
    let good = records.iter().take_while(|it| it["ok"] == true).count();
    let run = run.says(&format!("{good} good, {} bad", records.len() - good));
    // A frame that lacks under half a symbol is still tried, so the stop may have spoilt the last.
    let read = run
        .stderr
        .lines()
        .find_map(|line| line.split_once(" samples,"))
        .unwrap()
        .0;
    let end =
        |it: &serde_json::Value| it["sample"].as_u64().unwrap() + it["samples"].as_u64().unwrap();
    assert!(
        records[good..]
            .iter()
            .all(|it| end(it) > read.parse().unwrap()),
        "{}",
        run.stderr
    );
    // The transmitter's pipe has now closed.
    assert_eq!(finished(tx).exits(0).stderr, "");
}

#[test]
fn a_part_filled_frame_leaves_a_pipe_that_stays_open() {
    let scratch = Scratch::new();
    let mut tx = scratch
        .command("tx - --out - --gap 40000 --distortion rapp")
        .spawn()
        .unwrap();
    let mut rx = scratch.command("rx - --format cf32 --out -");
    let mut rx = rx.stdin(tx.stdout.take().unwrap()).spawn().unwrap();
    for line in [b"hello\n", b"again\n"] {
        tx.stdin.as_mut().unwrap().write_all(line).unwrap();
        let mut heard = [0; 6];
        rx.stdout.as_mut().unwrap().read_exact(&mut heard).unwrap();
        assert_eq!(&heard, line);
    }
    finished(tx).exits(0);
    assert!(finished(rx).exits(0).stdout.is_empty());
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let scratch = Scratch::new();
    scratch.write_random("data", 300_000);
    scratch.ok("tx data --out air.cs16 --waveform wifi --modulation qam64 --code 3/4");
    for output in ["frames", "out", "pcap", "symbols"] {
        let receive = format!("rx air.cs16 --waveform wifi --{output} -");
        let mut rx = scratch.command(&receive).spawn().unwrap();
        rx.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
        assert_eq!(finished(rx).exits(0).stderr, "", "--{output}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_fails_the_run() {
    let scratch = Scratch::new();
    // One fails at its last flush, the other in full flow.
    for length in [1, 200_000] {
        scratch.write_random("data", length);
        scratch.ok("tx data --out air.cs16 --waveform wifi");
        let outputs = ["out", "frames", "pcap", "symbols"];
        let receive =
            outputs.map(|output| format!("rx air.cs16 --waveform wifi --{output} /dev/full"));
        for command in receive
            .iter()
            .map(String::as_str)
            .chain(["tx data --out /dev/full"])
        {
            scratch
                .run(command)
                .exits(1)
                .says("/dev/full: No space left");
        }
    }
}

#[cfg(unix)]
#[test]
fn ctrl_c_ends_inspect_and_repair_on_a_silent_pipe() {
    let scratch = Scratch::new();
    scratch.write_random("data", 60_000);
    let air = scratch.ok("tx data --out -").stdout;
    for command in [
        "inspect - --format cf32",
        "repair - --format cf32 --out copy.cf32",
    ] {
        let mut child = scratch.command(command).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        // Far more than a pipe holds, so the command is running by the time it is all written.
        stdin.write_all(&air).unwrap();
        interrupt(&child);
        finished(child).exits(0);
    }
    assert!(air.starts_with(&scratch.read("copy.cf32")));
}
