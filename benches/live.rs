//! `unclip rx` against the simulated HackRF, paced by the clock at 20 MS/s, with half the air time
//! occupied: overflows, lost frames, memory, and the delay from a frame's end to its record. For `dvb-t`
//! it is an 8 MHz channel at 10 MS/s, all the time.
//!
//! `cargo bench --features soapy --bench live [-- SECONDS [WAVEFORM [FULL_SCALE]]]`. The last is
//! the converter's full scale over one rail's rms: 1.25 saturates it. It reads `/proc`, so it needs
//! Linux.

#[path = "../tests/radio/simulator.rs"]
mod simulator;

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde::Deserialize;

const FRAME_BYTES: usize = 1500;
/// So many different frames go round, since the work on one depends on its peaks.
const FRAMES: u64 = 64;
const TAPS: &str = "1,-0.1+0.23j,0,0.15,0,-0.075j";
const GROWTH_LIMIT_MB: f64 = 2.0;
/// The frames' power in the air's file, the radio's gain, and the frames over its noise, in dB.
const LEVEL_DB: f64 = -12.0;
const GAIN_DB: f64 = 30.0;
const SNR_DB: f64 = 32.0;
/// Silence at the start of the air's file, in samples.
const MARGIN: usize = 200;

/// The longest that a thread with nothing to do has overslept, in microseconds.
static LONGEST_PAUSE: AtomicU64 = AtomicU64::new(0);

/// What is in `air.cf32`, which is played again and again.
struct Air {
    what: &'static str,
    rate: f64,
    /// The samples in a frame, and from one frame's start to the next.
    length: usize,
    period: usize,
    /// The radio's own error. A signal with no gaps must stay whole where its file starts again.
    ppm: f64,
    latency_limit_ms: f64,
}

#[derive(Deserialize)]
struct Record {
    sample: u64,
    ok: bool,
}

/// When each good frame's record came, by its first sample; and the memory in use each second.
#[derive(Default)]
struct Heard {
    arrivals: Vec<(u64, f64)>,
    resident_mb: Vec<f64>,
    summary: String,
}

fn main() -> ExitCode {
    let (flags, words): (Vec<_>, Vec<_>) = std::env::args()
        .skip(1)
        .partition(|word| word.starts_with('-'));
    // Cargo also runs this for `cargo test --benches`, and with the other benchmarks' filters.
    let seconds = words.first().map_or(Ok(120.0), |word| word.parse::<f64>());
    let (Ok(seconds), true) = (seconds, flags == ["--bench"]) else {
        return ExitCode::SUCCESS;
    };
    let waveform = words.get(1).map_or("wifi", String::as_str);
    let full_scale = words.get(2).map_or(5.6, |word| word.parse().unwrap());
    let folder = tempfile::tempdir().unwrap();
    let air = match waveform {
        "dvb-t" => make_broadcast(folder.path()),
        _ => make_air(folder.path(), waveform),
    };
    let Air {
        rate,
        length,
        period,
        ..
    } = air;
    // The run ends half-way through a silence, so that no frame is cut.
    let sent = (seconds * rate) as usize / period;
    let duration = (period * sent - (period - length) / 2) as f64 / rate;
    thread::spawn(watch_the_machine);
    let heard = listen(folder.path(), (waveform, &air), full_scale, duration);

    let log = fs::read_to_string(folder.path().join("log")).unwrap();
    let start = log.lines().find_map(|line| line.strip_prefix("rx start "));
    let start: f64 = start.unwrap().parse().unwrap();
    let delay =
        |&(sample, at): &(u64, f64)| 1e3 * (at - start - (sample as f64 + length as f64) / rate);
    let mut delays: Vec<f64> = heard.arrivals.iter().map(delay).collect();
    delays.sort_by(f64::total_cmp);
    let percentile = |share: f64| delays[(share * (delays.len() - 1) as f64) as usize];
    let memory = &heard.resident_mb;
    let (early, late) = (memory[memory.len() / 10], memory[memory.len() - 1]);
    let overflowed = ["overflow", "to keep up"]
        .iter()
        .any(|sign| heard.summary.contains(sign));

    println!(
        "{waveform}, {}, {} MS/s, {seconds} s, full scale {full_scale}",
        air.what,
        rate / 1e6
    );
    println!("{}", heard.summary.trim_end());
    println!("frames     {} of {sent}", delays.len());
    println!("shed       {}", if overflowed { "some" } else { "nothing" });
    println!("memory     {early:.1} MB a tenth of the way in, {late:.1} MB at the end");
    let [median, tail, most] = [0.5, 0.99, 1.0].map(percentile);
    println!("delay      {median:.1} ms median, {tail:.1} ms at 99%, {most:.1} ms at most");
    let pause = LONGEST_PAUSE.load(Ordering::Relaxed) as f64 / 1e3;
    println!("machine    paused an idle thread for {pause:.1} ms at most");
    let kept_up = delays.len() == sent && !overflowed && tail < air.latency_limit_ms;
    ExitCode::from(u8::from(!kept_up || late - early > GROWTH_LIMIT_MB))
}

/// A delay that this sees too is the machine's, and not the receiver's.
fn watch_the_machine() {
    loop {
        let asleep = Instant::now();
        thread::sleep(Duration::from_millis(1));
        LONGEST_PAUSE.fetch_max(asleep.elapsed().as_micros() as u64, Ordering::Relaxed);
    }
}

fn unclip(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_unclip"));
    simulator::attach(&mut command)
        .args(arguments.split_whitespace())
        .current_dir(folder);
    command
}

/// Writes frames to `air.cf32`, each with as much silence.
fn make_air(folder: &Path, waveform: &str) -> Air {
    let frames: Vec<_> = (0..FRAMES)
        .map(|seed| make_frame(folder, waveform, seed))
        .collect();
    let (length, mut air) = (frames[0].len(), Vec::new());
    for frame in frames {
        let end = air.len() + 2 * length;
        air.extend([[0; 8]; MARGIN].iter().chain(&frame));
        air.resize(end, [0; 8]);
    }
    fs::write(folder.join("air.cf32"), air.as_flattened()).unwrap();
    Air {
        what: "64-QAM 3/4, 1500 bytes",
        rate: 20e6,
        length,
        period: 2 * length,
        ppm: 20.0,
        latency_limit_ms: 20.0,
    }
}

/// Writes the middle one of three equal superframes, whose end then leads into its start.
fn make_broadcast(folder: &Path) -> Air {
    const PACKETS: usize = 4032;
    const FRAME: usize = 68 * 8448 * 35 / 32;
    let mut data = vec![0; PACKETS * 188];
    StdRng::seed_from_u64(1).fill_bytes(&mut data);
    for packet in data.chunks_mut(188) {
        (packet[0], packet[1]) = (0x47, packet[1] & 0x0f);
    }
    fs::write(folder.join("data"), data.repeat(3)).unwrap();
    let format = "--waveform dvb-t --rate 10M --mode 8k --modulation qam64 --code 2/3";
    let cfo = 2500.0 / (4 * FRAME) as f64;
    let arguments = format!("tx data --out air.cf32 --quiet --taps {TAPS} --cfo {cfo} {format}");
    assert!(unclip(folder, &arguments).status().unwrap().success());
    let bytes = fs::read(folder.join("air.cf32")).unwrap();
    fs::write(folder.join("air.cf32"), &bytes[32 * FRAME..64 * FRAME]).unwrap();
    Air {
        what: "8k, 64-QAM 2/3",
        rate: 10e6,
        length: FRAME,
        period: FRAME,
        ppm: 0.0,
        latency_limit_ms: 200.0,
    }
}

fn make_frame(folder: &Path, waveform: &str, seed: u64) -> Vec<[u8; 8]> {
    let mut data = [0; FRAME_BYTES];
    StdRng::seed_from_u64(seed).fill_bytes(&mut data);
    fs::write(folder.join("data"), data).unwrap();
    let format =
        format!("--waveform {waveform} --modulation qam64 --code 3/4 --frame-bytes {FRAME_BYTES}");
    let status = unclip(
        folder,
        &format!("tx data --out air.cf32 --quiet --taps {TAPS} {format}"),
    )
    .status();
    assert!(status.unwrap().success());
    let bytes = fs::read(folder.join("air.cf32")).unwrap();
    let samples = bytes.as_chunks::<8>().0;
    let sounds = |sample: &[u8; 8]| bytemuck::cast::<_, [f32; 2]>(*sample) != [0.0; 2];
    let (first, last) = (
        samples.iter().position(sounds),
        samples.iter().rposition(sounds),
    );
    samples[first.unwrap()..=last.unwrap()].to_vec()
}

fn listen(folder: &Path, (waveform, air): (&str, &Air), full_scale: f64, seconds: f64) -> Heard {
    let Air { rate, ppm, .. } = *air;
    // Each rail has half the power.
    let arriving = 10.0 * (2.0 / full_scale.powi(2)).log10() - GAIN_DB;
    let (loss, noise) = (LEVEL_DB - arriving, arriving - SNR_DB);
    let air = format!("air=air.cf32,air_rate={rate},loss={loss},noise={noise},ppm={ppm}");
    let radio = format!("hackrf,driver=sim,profile=hackrf,log=log,{air},paced=1,frozen=1");
    let flags = format!(
        "--waveform {waveform} --rate {rate} --freq 915M --gain {GAIN_DB} --duration {seconds}"
    );
    let mut command = unclip(folder, &format!("rx --radio {radio} {flags} --frames -"));
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut heard = Heard::default();
    for line in BufReader::new(child.stdout.take().unwrap()).lines() {
        let now = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap()
            .as_secs_f64();
        let record: Record = serde_json::from_str(&line.unwrap()).unwrap();
        if record.ok {
            heard.arrivals.push((record.sample, now));
        }
        if record.sample as f64 > rate * (heard.resident_mb.len() as f64 + 0.5) {
            heard.resident_mb.extend(resident_mb(child.id()));
        }
    }
    let output = child.wait_with_output().unwrap();
    heard.summary = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(
        output.status.success() && !heard.arrivals.is_empty(),
        "{}",
        heard.summary
    );
    heard
}

fn resident_mb(process: u32) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:"))?;
    Some(line.trim_end_matches("kB").trim().parse::<f64>().ok()? / 1e3)
}
