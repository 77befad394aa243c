//! One receiver on one capture, timed as a whole process.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

#[derive(Clone, Copy)]
pub enum Cores {
    One,
    Two,
}

/// Where a run shows what it delivered.
pub enum Tally {
    /// In the last line that it prints.
    Printed,
    /// In the records that `unclip` writes.
    Records(PathBuf),
    /// In a transport stream, whose packets count if they were sent.
    Stream { sent: PathBuf, received: PathBuf },
}

pub const PACKET_BYTES: usize = 188;

pub struct Contender {
    pub name: String,
    pub sent: usize,
    /// The fewest good frames of any run.
    pub delivered: usize,
    command: Vec<OsString>,
    pub capture: PathBuf,
    samples: u64,
    tally: Tally,
    /// The fastest run in seconds, by [`Cores`].
    seconds: [f64; 2],
}

impl Contender {
    pub fn new(name: &str, program: &[OsString], capture: &Path, sent: usize) -> Self {
        Self {
            name: name.to_owned(),
            sent,
            delivered: usize::MAX,
            command: [program, &["rx".into(), capture.into()]].concat(),
            capture: capture.to_owned(),
            samples: fs::metadata(capture).expect("the capture").len()
                / size_of::<[f32; 2]>() as u64,
            tally: Tally::Printed,
            seconds: [f64::INFINITY; 2],
        }
    }

    pub fn with<'a>(mut self, flags: impl IntoIterator<Item = &'a str>) -> Self {
        self.command.extend(flags.into_iter().map(OsString::from));
        self
    }

    pub fn writing(mut self, records: PathBuf) -> Self {
        self.command.extend(["--frames".into(), (&records).into()]);
        self.tally = Tally::Records(records);
        self
    }

    pub fn streaming(mut self, sent: &Path) -> Self {
        let (sent, received) = (sent.to_owned(), self.capture.with_extension("ts"));
        self.command.extend(["--out".into(), (&received).into()]);
        self.tally = Tally::Stream { sent, received };
        self
    }

    pub fn run(&mut self, cores: Cores) {
        // So that no run waits for the disk.
        let mut capture = File::open(&self.capture).expect("the capture");
        io::copy(&mut capture, &mut io::sink()).expect("the capture");

        let mut command = Command::new("taskset");
        command.args(["-c", ["0", "0,1"][cores as usize]]);
        let started = Instant::now();
        let printed = output_of(command.args(&self.command));
        let best = &mut self.seconds[cores as usize];
        *best = best.min(started.elapsed().as_secs_f64());

        self.delivered = self.delivered.min(match &self.tally {
            Tally::Records(path) => {
                let records = fs::read_to_string(path).expect("the records");
                fs::remove_file(path).expect("the records");
                records.matches(r#""ok":true"#).count()
            }
            Tally::Stream { sent, received } => {
                let [sent, received] = [sent, received].map(|it| fs::read(it).expect("a stream"));
                let sent: HashSet<_> = sent.chunks(PACKET_BYTES).collect();
                let packets = received.chunks(PACKET_BYTES);
                packets.filter(|packet| sent.contains(packet)).count()
            }
            Tally::Printed => {
                let count = printed.lines().last().and_then(|line| line.parse().ok());
                count.expect("a count of frames")
            }
        });
    }

    /// In millions of samples a second.
    pub fn speed(&self, cores: Cores) -> f64 {
        self.samples as f64 / self.seconds[cores as usize] / 1e6
    }

    pub fn delivered_share(&self) -> f64 {
        match self.sent {
            0 => f64::from(self.delivered == 0),
            sent => self.delivered as f64 / sent as f64,
        }
    }
}

/// Runs `command`, which must succeed.
pub fn output_of(command: &mut Command) -> String {
    let output = command
        .output()
        .unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {complaint}");
    String::from_utf8_lossy(&output.stdout).into_owned()
}
