//! A scratch folder with simulated radios attached.

use std::process::{Child, Command};
use std::time::{Duration, Instant};
use std::{fs, thread};

use crate::scratch::{Run, Scratch};
use crate::simulator;

pub const PROFILES: [&str; 3] = ["hackrf", "rtl-sdr", "usrp"];
/// These go through their real drivers.
pub const REAL: [&str; 3] = ["hackrf", "rtl-sdr", "airspy"];
/// The simulated path loses 30 dB, so this gain leaves the frames 12 dB below full scale.
pub const RIGHT_GAIN: &str = "--gain 30";
pub const FRAME_BYTES: usize = 400;

pub struct Station(Scratch);

impl Station {
    pub fn new() -> Self {
        Self(Scratch::new())
    }

    /// Attaches a radio, and returns what `--radio` takes for it. `driver/board.hpp` lists the options
    /// for those of [`REAL`], `driver/libuhd.cpp` for a USRP, and `driver/device.cpp` for the others.
    pub fn radio(&self, profile: &str, options: &str) -> String {
        let options = format!("log=log,{options}");
        let _ = fs::remove_file(self.path("attached-usrp"));
        if REAL.contains(&profile) {
            self.write(&format!("attached-{profile}"), &options);
        }
        if ["usrp", "b200", "n3xx"].contains(&profile) && simulator::can_isolate() {
            let kind = profile.replace("usrp", "b200");
            self.write("attached-usrp", format!("type={kind},{options}"));
            // The plain one has a fixed clock, so that it misses most rates.
            let clock = if profile == "usrp" {
                ",master_clock_rate=61.44e6"
            } else {
                ""
            };
            return format!("usrp{clock}");
        }
        match profile {
            "hackrf" | "rtl-sdr" => profile.to_owned(),
            "airspy" => "driver=airspy".to_owned(),
            "usrp" | "sim-usrp" => format!("usrp,driver=sim,profile=usrp,{options}"),
            "sim-hackrf" => format!("hackrf,driver=sim,profile=hackrf,{options}"),
            _ => format!("driver=sim,profile={profile},{options}"),
        }
    }

    /// The flags for a transmitter that radiates into `sent.cf32`.
    pub fn transmitter(&self, profile: &str, options: &str) -> String {
        let radio = self.radio(profile, &format!("radiate=sent.cf32,{options}"));
        format!("--radio {radio} --freq 915M --waveform-rate 1M")
    }

    /// The good payloads in what left the antenna in the last run.
    pub fn radiated(&self) -> Vec<Vec<u8>> {
        let offset = 915e6 - self.last("tx frequency").parse::<f64>().unwrap();
        let signal = format!(
            "--rate {} --waveform-rate 1M --offset {offset}",
            self.last("tx rate")
        );
        self.0
            .ok(&format!("rx sent.cf32 {signal} --frames -"))
            .payloads()
    }

    /// Puts frames into `air.cf32`, which a radio takes to be 1 MS/s at 915 MHz. Returns their data.
    pub fn on_air(&self, frames: usize, flags: &str) -> Vec<u8> {
        let data = self.write_random("data", frames * FRAME_BYTES);
        self.ok(&format!(
            "tx data --out air.cf32 --frame-bytes {FRAME_BYTES} {flags}"
        ));
        data
    }

    /// The length of `air.cf32` in seconds, at 1 MS/s.
    pub fn air_time(&self) -> f64 {
        self.read("air.cf32").len() as f64 / 8e6
    }

    /// Listens to all of `air.cf32`, with the frames on standard output.
    pub fn listen(&self, profile: &str, options: &str, flags: &str) -> Run {
        let radio = self.radio(profile, &format!("air=air.cf32,{options}"));
        // Over a stand-in the air starts a buffer late.
        let duration = self.air_time() + if REAL.contains(&profile) { 0.07 } else { 0.01 };
        let rate = if flags.contains("rate") {
            ""
        } else {
            "--waveform-rate 1M"
        };
        self.run(&format!(
            "rx --radio {radio} --freq 915M --duration {duration} --frames - {rate} {flags}"
        ))
    }

    pub fn spawn(&self, arguments: &str) -> Child {
        for old in ["log", "sent.cf32"] {
            let _ = fs::remove_file(self.path(old));
        }
        let mut command = self.0.command(arguments);
        match self.path("attached-usrp").exists() {
            true => simulator::with_usrp(&command).spawn(),
            false => simulator::attach_all(&mut command).spawn(),
        }
        .unwrap()
    }

    pub fn run(&self, arguments: &str) -> Run {
        self.spawn(arguments).wait_with_output().unwrap().into()
    }

    #[track_caller]
    pub fn ok(&self, arguments: &str) -> Run {
        self.run(arguments).exits(0)
    }

    pub fn path(&self, name: &str) -> std::path::PathBuf {
        self.0.path(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        self.0.read(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        self.0.write(name, content);
    }

    pub fn write_random(&self, name: &str, length: usize) -> Vec<u8> {
        self.0.write_random(name, length)
    }

    pub fn validate_sigmf(&self, names: &[&str]) {
        self.0.validate_sigmf(names);
    }

    /// What the driver was told in the last run, a line a call.
    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    /// The rest of the last line of the log that starts with `call`.
    #[track_caller]
    pub fn last(&self, call: &str) -> String {
        let log = self.log();
        let found = log.lines().rev().find_map(|line| line.strip_prefix(call));
        found
            .unwrap_or_else(|| panic!("no {call:?} in {log}"))
            .trim()
            .to_owned()
    }

    pub fn size_of(&self, name: &str) -> u64 {
        fs::metadata(self.path(name)).map_or(0, |file| file.len())
    }
}

#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < deadline, "waited in vain");
        thread::sleep(Duration::from_millis(10));
    }
}

pub fn signal(child: &Child, name: &str) {
    let script = format!("kill -{name} {}", child.id());
    assert!(
        Command::new("sh")
            .args(["-c", &script])
            .status()
            .unwrap()
            .success()
    );
}

pub fn finish(child: Child) -> Run {
    child.wait_with_output().unwrap().into()
}
