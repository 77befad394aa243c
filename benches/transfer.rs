//! A file of 200 MB through `tx --redundancy | rx`, over a pipe that loses 5% of its frames.

use std::error::Error;
use std::fs;
use std::io::{Read, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Instant;

use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const BYTES: usize = 200_000_000;
/// The default waveform's frame and gap, in bytes of `cs16`.
const FRAME: usize = 4 * 9448;

fn start(folder: &Path, arguments: &str) -> Result<Child> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_unclip"));
    command
        .args(arguments.split(' '))
        .arg("--quiet")
        .current_dir(folder);
    Ok(command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?)
}

/// The most memory that a running process has had, in MB. Linux says.
fn memory(child: &Child) -> Option<u64> {
    let status = fs::read_to_string(format!("/proc/{}/status", child.id())).ok()?;
    let kilobytes = status.split("VmHWM:").nth(1)?.split_whitespace().next()?;
    Some(kilobytes.parse::<u64>().ok()? * 1024 / 1_000_000)
}

fn main() -> Result<()> {
    let (folder, mut random, mut data) = (
        tempfile::tempdir()?,
        StdRng::seed_from_u64(1),
        vec![0; BYTES],
    );
    random.fill_bytes(&mut data);
    fs::write(folder.path().join("data"), &data)?;
    let started = Instant::now();
    let mut tx = start(
        folder.path(),
        "tx data --out - --format cs16 --redundancy 10% --taps 1,0,0.3j --cfo 0.002",
    )?;
    let mut rx = start(folder.path(), "rx - --format cs16 --out copy")?;
    let (mut air, mut heard) = (
        tx.stdout.take().ok_or("no pipe")?,
        rx.stdin.take().ok_or("no pipe")?,
    );
    let (mut frame, mut frames, mut most) = (vec![0; FRAME], 0, [None; 2]);
    while air.read_exact(&mut frame).is_ok() {
        if random.random_bool(0.05) {
            frame[FRAME / 2..][..4000].fill(0);
        }
        heard.write_all(&frame)?;
        frames += 1;
        if frames % 100 == 0 {
            most = [memory(&tx).max(most[0]), memory(&rx).max(most[1])];
        }
    }
    drop(heard);
    if !(tx.wait()?.success() && rx.wait()?.success()) {
        return Err("the transfer failed".into());
    }
    let (seconds, on_air) = (
        started.elapsed().as_secs_f64(),
        (frames * FRAME / 4) as f64 / 20e6,
    );
    assert!(fs::read(folder.path().join("copy"))? == data);
    let [tx, rx] = most.map(Option::unwrap_or_default);
    println!("{seconds:.1} s for {on_air:.1} s of air at 20 MS/s; tx took {tx} MB, and rx {rx} MB");
    Ok(())
}
