//! `udp://` at both ends, on the loopback interface.

#![cfg(unix)]

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::net::UdpSocket;
use std::process::{Child, ChildStderr};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::scratch::Scratch;
use crate::streaming::{finished, interrupt};

/// A `tx` that listens, and the socket that sends to it.
struct Listening {
    tx: Child,
    notes: BufReader<ChildStderr>,
    socket: UdpSocket,
}

fn socket() -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(60)))
        .unwrap();
    socket
}

fn receive(socket: &UdpSocket) -> Vec<u8> {
    let mut buffer = [0; 9000];
    let length = socket.recv(&mut buffer).unwrap();
    buffer[..length].into()
}

impl Listening {
    fn start(scratch: &Scratch, flags: &str) -> Self {
        let mut tx = scratch.command(&format!("tx udp://127.0.0.1:0 --out - {flags}"));
        let mut tx = tx.spawn().unwrap();
        let (mut notes, mut line) = (BufReader::new(tx.stderr.take().unwrap()), String::new());
        notes.read_line(&mut line).unwrap();
        let address = line.split(' ').find_map(|word| word.strip_prefix("udp://"));
        let socket = socket();
        socket.connect(address.expect(&line)).unwrap();
        Self { tx, notes, socket }
    }

    /// Returns what it said.
    fn stop(mut self) -> String {
        interrupt(&self.tx);
        finished(self.tx).exits(0);
        let mut said = String::new();
        self.notes.read_to_string(&mut said).unwrap();
        said
    }
}

#[test]
fn each_datagram_crosses_whole_before_the_next_is_sent() {
    let scratch = Scratch::new();
    for (both, sender) in [
        ("", "--distortion rapp --taps 1,0.2j --cfo 0.001 --snr 30"),
        ("--waveform wifi --rate 50M --offset 10M", ""),
        ("--waveform wifi", "--phy vht --mcs 7 --ldpc"),
        ("--waveform wifi --rate 200M", "--blocker 6 --adc-ratio 1.5"),
    ] {
        let (mut link, sink) = (
            Listening::start(&scratch, &format!("{both} {sender}")),
            socket(),
        );
        let address = sink.local_addr().unwrap();
        let mut rx = scratch.command(&format!("rx - --format cf32 --out udp://{address} {both}"));
        let rx = rx.stdin(link.tx.stdout.take().unwrap()).spawn().unwrap();
        link.socket.send(&[0; 60_000]).unwrap();
        for length in [1, 4000, 0, 1316] {
            let datagram = scratch.write_random("data", length);
            link.socket.send(&datagram).unwrap();
            assert_eq!(receive(&sink), datagram, "{both} {sender}");
        }
        assert!(link.stop().contains("1 datagram dropped: too long"));
        finished(rx).exits(0).says("4 good");
    }
}

#[test]
fn redundancy_rebuilds_lost_datagrams_even_when_the_sender_falls_silent() {
    const COUNT: u16 = 2000;
    let (scratch, sink) = (Scratch::new(), socket());
    let mut link = Listening::start(&scratch, "--redundancy 25% --gap 300 --waveform native64");
    let rx = format!(
        "rx - --format cf32 --waveform native64 --out udp://{}",
        sink.local_addr().unwrap()
    );
    let mut rx = scratch.command(&rx).spawn().unwrap();
    let (mut air, mut heard) = (
        BufReader::new(link.tx.stdout.take().unwrap()),
        BufWriter::new(rx.stdin.take().unwrap()),
    );
    // Silences one frame in twenty. A frame starts after a run of zeros.
    let channel = std::thread::spawn(move || {
        let (mut random, mut sample, mut zeros, mut is_lost) =
            (StdRng::seed_from_u64(1), [0; 8], 0, false);
        while air.read_exact(&mut sample).is_ok() {
            let is_zero = bytemuck::cast::<_, [f32; 2]>(sample) == [0.0; 2];
            if zeros > 200 && !is_zero {
                is_lost = random.random_bool(0.05);
            }
            zeros = if is_zero { zeros + 1 } else { 0 };
            heard
                .write_all(&if is_lost { [0; 8] } else { sample })
                .unwrap();
            if air.buffer().is_empty() {
                heard.flush().unwrap();
            }
        }
    });
    let datagram = |number: u16| number.to_le_bytes().repeat(1 + usize::from(number % 50));
    let (mut arrived, mut buffer) = (BTreeSet::new(), [0; 200]);
    // Only the last few of a burst may never come.
    let mut receive = |count: usize| {
        let patience = Duration::from_secs(if count < 90 { 60 } else { 1 });
        sink.set_read_timeout(Some(patience)).unwrap();
        sink.recv(&mut buffer)
            .map(|length| buffer[..length].to_vec())
    };
    // No burst fills its last block, and the next waits until it has come.
    for burst in (0..COUNT).step_by(100) {
        (burst..burst + 100).for_each(|number| _ = link.socket.send(&datagram(number)).unwrap());
        while let count @ ..100 = arrived.range(burst..).count()
            && let Ok(bytes) = receive(count)
        {
            let number = u16::from_le_bytes([bytes[0], bytes[1]]);
            assert!(bytes == datagram(number) && arrived.insert(number));
        }
    }
    link.stop();
    channel.join().unwrap();
    let run = finished(rx).exits(0);
    let rebuilt = run
        .stderr
        .split(" lost datagram")
        .next()
        .unwrap()
        .split_whitespace()
        .last();
    assert!(
        rebuilt.unwrap().parse::<u32>().unwrap() > 70,
        "{}",
        run.stderr
    );
    assert!(arrived.len() >= 1990, "{}", arrived.len());
}

#[test]
fn what_finds_the_queue_full_is_counted() {
    // Nobody reads the samples, so the transmitter soon stands still.
    let scratch = Scratch::new();
    let mut link = Listening::start(&scratch, "--frame-bytes 1");
    for _ in 0..60 {
        for _ in 0..50 {
            link.socket.send(b"x").unwrap();
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    // This is too long, and its warning shows that all before it have been taken.
    // It is repeated, since the system drops datagrams while the listener is not running.
    std::thread::scope(|scope| {
        let warned = scope.spawn(|| link.notes.read_line(&mut String::new()).unwrap());
        while !warned.is_finished() {
            link.socket.send(b"xx").unwrap();
            std::thread::sleep(Duration::from_millis(20));
        }
    });
    assert!(link.stop().contains("dropped: the queue was full"));
}

#[test]
fn rx_passes_on_every_transfer_and_outlives_an_absent_listener() {
    let (scratch, sink) = (Scratch::new(), socket());
    let sent = [30, 40].map(|length| scratch.write_random(&length.to_string(), length));
    let air = ["30", "40"].map(|name| scratch.ok(&format!("tx {name} --out -")).stdout);
    scratch.write("air.cf32", air.concat());
    let rx = format!(
        "rx air.cf32 --quiet --out udp://{}",
        sink.local_addr().unwrap()
    );
    scratch.ok(&rx);
    assert_eq!([receive(&sink), receive(&sink)], sent);
    // Connected elsewhere, it keeps its port but refuses the receiver's datagrams.
    sink.connect(socket().local_addr().unwrap()).unwrap();
    assert_eq!(scratch.ok(&rx).stderr, "");
}

#[test]
fn what_cannot_work_is_refused() {
    let (scratch, taken) = (Scratch::new(), socket());
    let tx = |arguments: &str, cause| scratch.refuses(&format!("tx {arguments} --out -"), cause);
    tx("udp://:5000", "needs an address");
    tx(
        &format!("udp://{}", taken.local_addr().unwrap()),
        "cannot be listened on",
    );
    tx(
        "udp://127.0.0.1:0 --repeat 2",
        "leave out --aggregate and --repeat",
    );
    scratch.refuses("rx udp://127.0.0.1:0", "data and not samples");
    scratch.refuses("tx - --out udp://127.0.0.1:0", "data and not samples");
}
