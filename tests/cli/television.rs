//! DVB-T from end to end. `television.py`, among the acceptance checks, tries it against GNU Radio.

use std::collections::HashSet;
use std::io::{Read, Write};
use std::net::UdpSocket;
use std::process::Command;
use std::time::Duration;

use crate::scratch::{Run, Scratch};

const DVB_T: &str = "--waveform dvb-t";
const PACKET: usize = 188;

/// Writes random packets to `in.ts`.
fn stream(scratch: &Scratch, packets: usize) -> Vec<u8> {
    let mut bytes = scratch.write_random("in.ts", packets * PACKET);
    for packet in bytes.chunks_mut(PACKET) {
        (packet[0], packet[1]) = (0x47, packet[1] & 0x0f);
    }
    scratch.write("in.ts", &bytes);
    bytes
}

fn is_null(packet: &[u8]) -> bool {
    packet[1..3] == [0x1f, 0xff]
}

fn is_flagged(packet: &[u8]) -> bool {
    packet[1] & 0x80 != 0
}

fn without_nulls(stream: &[u8]) -> Vec<u8> {
    let packets = stream.chunks(PACKET).filter(|packet| !is_null(packet));
    packets.flatten().copied().collect()
}

fn total(run: &Run, key: &str) -> u64 {
    let records = run.records();
    records.iter().map(|it| it[key].as_u64().unwrap()).sum()
}

#[test]
fn a_receiver_that_is_told_nothing_finds_every_parameter() {
    let scratch = Scratch::new();
    let sent = stream(&scratch, 300);
    for (mode, guard, modulation, code, place, rate) in [
        (
            "2k",
            "1/32",
            "qpsk",
            "1/2",
            "--bandwidth 333k --offset 150k",
            "--rate 1M",
        ),
        ("2k", "1/4", "qam16", "3/4", "--swap-iq", ""),
        ("8k", "1/16", "qam64", "2/3", "--bandwidth 7M", "--rate 10M"),
        ("2k", "1/8", "qam64", "5/6", "--clock-ppm=-50", ""),
        ("8k", "1/8", "qam16", "7/8", "--cfo 0.01", ""),
    ] {
        let shape =
            format!("--mode {mode} --guard {guard} --modulation {modulation} --code {code}");
        scratch.ok(&format!(
            "tx in.ts --out air.cs16 {DVB_T} {shape} {place} {rate} --snr 28 --taps 1,0,0.3j"
        ));
        let run = scratch.ok(&format!("rx air.cs16 {rate} --out out.ts --frames -"));
        assert!(without_nulls(&scratch.read("out.ts")) == sent, "{shape}");
        let found =
            ["mode", "guard", "modulation", "code"].map(|key| run.records()[0][key].clone());
        assert_eq!(found, [mode, guard, modulation, code]);
    }
}

#[test]
fn inspect_gives_the_width_and_a_mirror_is_named() {
    let scratch = Scratch::new();
    stream(&scratch, 50);
    scratch.ok(&format!(
        "tx in.ts --out air.cu8 {DVB_T} --bandwidth 1.5M --rate 2.4M --swap-iq --snr 20"
    ));
    let report = scratch.ok("inspect air.cu8 --rate 2.4M --json");
    let report: serde_json::Value = serde_json::from_str(report.text()).unwrap();
    assert_eq!(
        (&report["bandwidth_hz"], &report["dvb_t"]["mode"]),
        (&1.5e6.into(), &"2k".into())
    );
    let wrong = scratch.ok(&format!("rx air.cu8 {DVB_T} --rate 2.4M --bandwidth 1.5M"));
    wrong.says("mirrored").says("--swap-iq");
}

#[test]
fn a_video_crosses_an_overdriven_and_saturated_link() {
    let scratch = Scratch::new();
    let ffmpeg = |arguments: &str| {
        let mut command = Command::new("ffmpeg");
        command
            .args(["-nostdin", "-v", "error"])
            .args(arguments.split(' '));
        Some(Run::from(command.current_dir(scratch.path("")).output().ok()?).exits(0))
    };
    let sources = "-f lavfi -i testsrc2=size=320x240:duration=2 -f lavfi -i sine=duration=2";
    if ffmpeg(&format!("{sources} -c:v mpeg2video -b:v 1M -c:a mp2 in.ts")).is_none() {
        return eprintln!("skipped: ffmpeg is not installed");
    }
    scratch.ok(&format!(
        "tx in.ts --out air.cs8 {DVB_T} --modulation qam64 --code 2/3 --distortion rapp --clip-ratio 1.2 \
         --taps 1,0.3j,0,0.1 --cfo 0.002 --snr 30 --adc-bits 8 --adc-ratio 1.2"
    ));
    let plain = scratch.ok("rx air.cs8 --method none --adc none --frames -");
    assert_eq!(total(&plain, "packets_good"), 0);
    scratch.ok("rx air.cs8 --out out.ts");
    let [sent, got] =
        ["in.ts", "out.ts"].map(|name| ffmpeg(&format!("-i {name} -f framemd5 -")).unwrap());
    assert_eq!(got.stderr, "");
    assert!(got.text() == sent.text() && got.text().lines().count() > 100);
}

#[test]
fn noise_gives_no_packet_that_is_not_flagged() {
    let scratch = Scratch::new();
    let sent = stream(&scratch, 500);
    let sent: HashSet<&[u8]> = sent.chunks(PACKET).collect();
    let mut mixed = 0;
    for snr in [-30.0, 5.0, 13.4, 13.8, 14.2] {
        scratch.ok(&format!(
            "tx in.ts --out air.cf32 {DVB_T} --modulation qam64 --code 2/3 --snr={snr}"
        ));
        let run = scratch.ok(&format!("rx air.cf32 {DVB_T} --frames -"));
        let got = scratch.ok(&format!("rx air.cf32 {DVB_T} --out -")).stdout;
        let (flagged, others): (Vec<&[u8]>, Vec<_>) =
            got.chunks(PACKET).partition(|it| is_flagged(it));
        assert!(
            others
                .iter()
                .all(|packet| is_null(packet) || sent.contains(packet))
        );
        let counted = ["packets_good", "packets_damaged"].map(|key| total(&run, key) as usize);
        assert_eq!(counted, [others.len(), flagged.len()]);
        mixed += usize::from(counted.iter().all(|&count| count > 20));
    }
    assert!(mixed > 0);
}

#[test]
fn what_is_carried_from_block_to_block_does_not_depend_on_the_threads() {
    let scratch = Scratch::new();
    stream(&scratch, 3000);
    scratch.ok(&format!(
        "tx in.ts --out air.cf32 {DVB_T} --modulation qam64 --code 2/3 --distortion saleh --clip-ratio 0.8 --snr 26"
    ));
    let [one, many] =
        [1, 12].map(|threads| scratch.ok(&format!("rx air.cf32 --frames - --threads {threads}")));
    assert!(one.stdout == many.stdout);
    assert!(total(&one, "packets_saved") > 2500);
}

#[test]
fn the_methods_of_the_papers_save_packets_too() {
    let scratch = Scratch::new();
    let sent = stream(&scratch, 300);
    scratch.ok(&format!(
        "tx in.ts --out air.cf32 {DVB_T} --modulation qam64 --code 7/8 --distortion clipper --clip-ratio 1.35 --snr 35"
    ));
    for method in ["ep", "panc", "wiht", "wpal", "fbmp", "sabmp", "l1"] {
        let run = scratch.ok(&format!(
            "rx air.cf32 {DVB_T} --method {method} --out out.ts --frames -"
        ));
        assert!(without_nulls(&scratch.read("out.ts")) == sent, "{method}");
        assert!(total(&run, "packets_saved") > 300, "{method}");
    }
}

#[test]
fn a_datagram_holds_seven_packets() {
    let scratch = Scratch::new();
    let sent = stream(&scratch, 70);
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(60)))
        .unwrap();
    scratch.ok(&format!(
        "tx in.ts --out air.cf32 {DVB_T} --modulation qpsk"
    ));
    scratch.ok(&format!(
        "rx air.cf32 --out udp://{}",
        socket.local_addr().unwrap()
    ));
    for want in sent.chunks(7 * PACKET) {
        let mut buffer = [0; 2000];
        let length = socket.recv(&mut buffer).unwrap();
        assert_eq!(&buffer[..length], want);
    }
}

#[test]
fn null_packets_keep_the_signal_going_while_a_pipe_is_silent() {
    let scratch = Scratch::new();
    let sent = stream(&scratch, 40);
    let flags = format!("{DVB_T} --bandwidth 2M");
    let mut tx = scratch
        .command(&format!("tx - --out - {flags}"))
        .spawn()
        .unwrap();
    let (mut input, mut output) = (tx.stdin.take().unwrap(), tx.stdout.take().unwrap());
    input.write_all(&sent[..20 * PACKET + 5]).unwrap();
    let mut air = vec![0; 100 * 2112 * 8];
    output.read_exact(&mut air).unwrap();
    input.write_all(&sent[20 * PACKET + 5..]).unwrap();
    drop(input);
    output.read_to_end(&mut air).unwrap();
    Run::from(tx.wait_with_output().unwrap())
        .exits(0)
        .says("-muxrate 3016042");
    let got = scratch.pipe(&format!("rx - --format cf32 {flags} --out -"), &air);
    assert!(without_nulls(&got.stdout) == sent && got.stdout.len() > 4 * sent.len());
}

#[test]
fn a_source_that_keeps_up_gets_no_null_packets() {
    let scratch = Scratch::new();
    let sent = stream(&scratch, 1500);
    let air = scratch.ok(&format!(
        "tx in.ts --out - {DVB_T} --mode 8k --modulation qam64 --code 7/8"
    ));
    let got = scratch.pipe(&format!("rx - --format cf32 {DVB_T} --out -"), &air.stdout);
    assert!(got.stdout.starts_with(&sent));
}

#[test]
fn what_does_not_fit_is_refused_with_its_cure() {
    let scratch = Scratch::new();
    scratch.write_random("data", 2000);
    stream(&scratch, 10);
    scratch.refuses(&format!("tx data --out a.cf32 {DVB_T}"), "ffmpeg -i");
    for (flags, cause) in [
        ("--modulation qam256", "qam64"),
        ("--rate 2.4M", "--bandwidth"),
        ("--bandwidth 50k", "--bandwidth"),
        ("--guard 1/5", "1/32"),
        ("--gap 10", "--gap"),
    ] {
        scratch.refuses(&format!("tx in.ts --out a.cf32 {DVB_T} {flags}"), cause);
    }
    scratch.refuses("tx data --out a.cf32 --mode 8k", "dvb-t");
}

#[test]
fn a_sweep_has_the_symbol_errors_of_theory_and_the_threshold_of_the_standard() {
    let scratch = Scratch::new();
    let link = "level = 'receiver'\nwaveform = 'dvb-t'\nmodulation = 'qam64'\ncode = '2/3'";
    let axis = "key = 'channel.snr'\nvalues = [13, 16]";
    let stop = "min_frames = 500\nmax_frames = 500";
    scratch.write(
        "tv.toml",
        format!("metrics = ['fer']\n[axis]\n{axis}\n[stop]\n{stop}\n[link]\n{link}"),
    );
    let run = scratch.ok("sweep tv.toml --csv -");
    let rows: Vec<Vec<&str>> = run
        .text()
        .lines()
        .map(|line| line.split(',').collect())
        .collect();
    let column = |name: &str| {
        let at = rows[0].iter().position(|&title| title == name).unwrap();
        [1, 2].map(|row| rows[row][at].parse::<f64>().unwrap())
    };
    // A data carrier has 0.46 dB more than the SNR, and the standard asks for a C/N of 16.7 dB.
    let [low, high] = column("ser");
    assert!((low - 0.461).abs() < 0.01 && (high - 0.240).abs() < 0.01);
    assert!(column("fer")[0] > 0.9 && column("fer")[1] == 0.0);
}
