//! How long a datagram takes from `tx udp://`, through a pipe, to `rx --out udp://`.

use std::error::Error;
use std::io::{BufRead, BufReader};
use std::net::UdpSocket;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const DATAGRAMS: usize = 500;
/// Seven packets of an MPEG transport stream, as ffmpeg sends them.
const BYTES: usize = 1316;
/// Long enough for every thread to have gone to sleep.
const PAUSE: Duration = Duration::from_millis(5);

/// A name, the flags of both ends, and those of the transmitter.
const CASES: [(&str, &str, &str); 4] = [
    ("native256", "", ""),
    ("wifi", "--waveform wifi", ""),
    (
        "native256, echoes and noise",
        "",
        "--taps 1,0,0.3j --cfo 0.002 --snr 30",
    ),
    (
        "native256, overdriven",
        "",
        "--modulation qam64 --code none --distortion rapp --cfo 0.002 --snr 36",
    ),
];

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

fn start(arguments: &str, input: Stdio) -> Result<Running> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_unclip"));
    command.args(arguments.split_whitespace()).stdin(input);
    let child = command.stdout(Stdio::piped()).stderr(Stdio::piped());
    Ok(Running(child.spawn()?))
}

/// The delays of the datagrams that arrived, shortest first.
fn measure(both: &str, transmit: &str) -> Result<Vec<Duration>> {
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    socket.set_read_timeout(Some(Duration::from_secs(1)))?;
    let tx = format!("tx udp://127.0.0.1:0 --out - {both} {transmit}");
    let mut tx = start(&tx, Stdio::null())?;
    let rx = format!(
        "rx - --format cf32 --out udp://{} {both}",
        socket.local_addr()?
    );
    let _rx = start(&rx, tx.0.stdout.take().ok_or("no pipe")?.into())?;
    let mut notes = BufReader::new(tx.0.stderr.take().ok_or("no pipe")?).lines();
    let note = notes.next().ok_or("tx did not start")??;
    let address = note.split(' ').find_map(|word| word.strip_prefix("udp://"));
    let address = address.ok_or_else(|| note.clone())?;

    let (mut delays, mut heard) = (Vec::new(), [0; BYTES]);
    for _ in 0..DATAGRAMS {
        let datagram: [u8; BYTES] = rand::random();
        thread::sleep(PAUSE);
        let sent = Instant::now();
        socket.send_to(&datagram, address)?;
        while socket.recv(&mut heard).is_ok() {
            if heard == datagram {
                delays.push(sent.elapsed());
                break;
            }
        }
    }
    delays.sort();
    Ok(delays)
}

fn main() -> Result<()> {
    println!("{:<30}{:>9}{:>11}{:>11}", "", "arrived", "median", "99%");
    for (name, both, transmit) in CASES {
        let delays = measure(both, transmit)?;
        let at = |share: f64| {
            let delay = delays.get((share * delays.len() as f64) as usize);
            delay.map_or(f64::NAN, |delay| 1e3 * delay.as_secs_f64())
        };
        let arrived = format!("{}/{DATAGRAMS}", delays.len());
        println!(
            "{name:<30}{arrived:>9}{:>8.2} ms{:>8.2} ms",
            at(0.5),
            at(0.99)
        );
    }
    Ok(())
}
