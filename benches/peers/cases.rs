//! The captures, and who receives each.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::StandardNormal;
use unclip::dsp::C32;
use unclip::impair::{Channel, ChannelOptions};
use unclip::waveform::Waveform;

use crate::contender::{Contender, PACKET_BYTES, output_of};

const UNCLIP: &str = env!("CARGO_BIN_EXE_unclip");
const SOURCES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peers");
/// Debian installs GNU Radio for this Python alone.
const PYTHON: &str = "/usr/bin/python3";

/// `ofdm_rx` needs larger buffers than the default, but the DVB-T blocks crash with them.
const BUFFERS: &str = "GR_CONF_DEFAULT_BUFFER_SIZE=262144";

const FRAME_BYTES: usize = 1500;
const PACKETS: usize = 40_000;

/// The air that every signal passes, the peers' too: a direct path and three weaker ones, a carrier
/// offset as a share of the rate, and noise.
const ECHOES: [(f32, f32); 6] = [
    (1.0, 0.0),
    (-0.1, 0.23),
    (0.0, 0.0),
    (0.15, 0.0),
    (0.0, 0.0),
    (0.0, -0.075),
];
const CARRIER_OFFSET: f64 = 0.001;
/// GNU Radio's DVB-T receiver searches only a few carriers either way.
const TELEVISION_OFFSET: f64 = 0.0003;
const SNR_DB: f64 = 34.0;

/// Fewer for the slower peers, so that no run takes more than a few seconds.
const LIQUID_FRAMES: usize = 5_000;
const GNU_RADIO_FRAMES: usize = 2_000;
const NOISE_SAMPLES: usize = 80_000_000;

const SCALING_FRAMES: usize = 4_000;

const UNCODED: &str = "--modulation qam64 --code none";
const WIFI_54: &str = "--modulation qam64 --code 3/4";
const OVERDRIVEN: &str = "--distortion rapp --clip-ratio 1.3";
const WIDE: &str = "--rate 50M --offset=-10M";

/// Places in the list of peers.
const LIQUID: usize = 0;
const LIQUID_ON_NOISE: usize = 1;

pub struct Case {
    pub unclip: Contender,
    /// The peer that it is compared with.
    pub peer: usize,
    /// Whether its frames must arrive.
    pub can_be_saved: bool,
}

/// Writes every capture to `folder`. Returns the peers and the cases.
pub fn prepare(folder: &Path) -> (Vec<Contender>, Vec<Case>) {
    let (native, wifi, ldpc) = (
        ("native256", UNCODED),
        ("wifi", WIFI_54),
        ("wifi", "--mcs 7 --ldpc"),
    );
    let saturated = "--snr 32 --adc-bits 8 --adc-ratio 1.25";
    let filtered = format!("{saturated} --adc-dc-filter 1e-5");
    let blocked = format!(
        "{WIDE} --snr 32 --blocker 6,offset=0.575,width=0.01,kind=fsk --adc-bits 8 --adc-ratio 1.3"
    );
    let hopeless = "--snr 15 --distortion limiter --clip-ratio 0.8";
    let (deep, weak) = ("--snr 28 --adc-bits 8 --adc-ratio 0.7", "--snr 23");
    // With these numbers of frames, each run takes about as long.
    #[rustfmt::skip]
    let links = [
        ("`native256`, clean", native, "", 8000),
        ("`native256`, overdriven", native, OVERDRIVEN, 2800),
        ("`wifi`, clean", wifi, "", 5600),
        ("`wifi` at 23 dB", wifi, weak, 3200),
        ("`wifi`, overdriven", wifi, OVERDRIVEN, 2400),
        ("`wifi`, converter at 1.25", wifi, saturated, 1600),
        ("the same behind a DC filter", wifi, &filtered, 1400),
        ("`wifi` at 50 MS/s, saturated by a neighbour", wifi, &blocked, 640),
        ("`wifi`, distorted and too weak to save", wifi, hopeless, 1200),
        ("`wifi`, converter at 0.7", wifi, deep, 100),
        ("802.11n with LDPC, clean", ldpc, "", 4800),
        ("802.11n with LDPC, overdriven", ldpc, OVERDRIVEN, 2000),
    ];
    let mut cases = Vec::new();
    for (name, (waveform, rate), impairment, frames) in links {
        let (data, capture) = (
            write_data(folder, frames),
            folder.join(format!("{}.cf32", cases.len())),
        );
        transmit(&data, &capture, waveform, &format!("{rate} {impairment}"));
        let tuning = WIDE.split(' ').filter(|_| impairment == blocked);
        cases.push(Case {
            unclip: unclip(name, waveform, &capture, frames).with(tuning),
            peer: LIQUID,
            can_be_saved: ![hopeless, deep].contains(&impairment),
        });
    }
    let noise = write_noise(folder);
    cases.push(Case {
        unclip: unclip("noise", "native256", &noise, 0),
        peer: LIQUID_ON_NOISE,
        can_be_saved: true,
    });
    let mut peers = peers(folder, &noise);
    television(folder, &mut peers, &mut cases);
    (peers, cases)
}

/// GNU Radio receives the very same captures.
fn television(folder: &Path, peers: &mut Vec<Contender>, cases: &mut Vec<Case>) {
    let (sent, mut bytes) = (folder.join("sent.ts"), vec![0; PACKETS * PACKET_BYTES]);
    StdRng::seed_from_u64(3).fill_bytes(&mut bytes);
    for packet in bytes.chunks_mut(PACKET_BYTES) {
        (packet[0], packet[1]) = (0x47, packet[1] & 0x0f);
    }
    fs::write(&sent, bytes).expect("room for the stream");
    for (name, impairment) in [
        ("DVB-T at 24 dB", "--snr 24"),
        (
            "DVB-T, converter at 1.25",
            "--snr 30 --adc-bits 8 --adc-ratio 1.25",
        ),
        ("DVB-T, overdriven", &format!("--snr 30 {OVERDRIVEN}")),
    ] {
        let capture = folder.join(format!("{}.cf32", cases.len()));
        let flags = format!("--mode 8k --modulation qam64 --code 2/3 {impairment}");
        transmit(&sent, &capture, "dvb-t", &flags);
        let ours = Contender::new(
            &format!("unclip, {name}"),
            &[UNCLIP.into()],
            &capture,
            PACKETS,
        );
        cases.push(Case {
            unclip: ours.with(["--waveform", "dvb-t"]).streaming(&sent),
            peer: LIQUID,
            can_be_saved: true,
        });
        peers.extend(gnuradio("dvbt", &[]).map(|script| {
            Contender::new(&format!("GNU Radio, {name}"), &script, &capture, PACKETS)
                .streaming(&sent)
        }));
    }
}

/// The command for one of the flowgraphs, if GNU Radio is installed.
fn gnuradio(flowgraph: &str, settings: &[&str]) -> Option<Vec<OsString>> {
    let import = Command::new(PYTHON)
        .args(["-c", "import gnuradio"])
        .output();
    let script = format!("{SOURCES}/gnuradio_{flowgraph}.py");
    // A flowgraph whose block fails hangs instead of ending.
    let words = [&["timeout", "120", "env"], settings, &[PYTHON, &script]].concat();
    let command = words.into_iter().map(OsString::from).collect();
    import.ok()?.status.success().then_some(command)
}

/// Each case is made when its turn comes, in the same file.
pub fn scaling(folder: &Path) -> impl Iterator<Item = (Contender, Waveform)> {
    let (data, capture) = (
        write_data(folder, SCALING_FRAMES),
        folder.join("capture.cf32"),
    );
    let wide = folder.join("4096.toml");
    fs::write(&wide, "fft_size = 4096").expect("room for a waveform");
    let mut links = Vec::new();
    for waveform in [
        "wifi",
        "native64",
        "native256",
        "native1024",
        &wide.to_string_lossy(),
    ] {
        links.extend([None, Some(("rapp", 1.3))].map(|drive| (waveform.to_owned(), drive)));
    }
    let depths = [2.5, 2.0, 1.6, 1.1, 0.9]
        .map(|ratio| ("rapp", ratio))
        .into_iter();
    let depths = depths.chain([2.0, 1.6, 1.3, 1.1].map(|ratio| ("clipper", ratio)));
    links.extend(depths.map(|drive| ("native256".to_owned(), Some(drive))));

    links.into_iter().map(move |(name, drive)| {
        let waveform = Waveform::load(&name).expect("a valid waveform");
        let rate = if waveform.is_wifi() { WIFI_54 } else { UNCODED };
        let (label, flags) = drive.map_or(("clean".into(), String::new()), |(curve, ratio)| {
            (
                format!("{curve} at {ratio:.1}"),
                format!("--distortion {curve} --clip-ratio {ratio}"),
            )
        });
        transmit(&data, &capture, &name, &format!("{rate} {flags}"));
        let stem = Path::new(&name).file_stem().unwrap_or_default().display();
        (
            unclip(
                &format!("`{stem}`, {label}"),
                &name,
                &capture,
                SCALING_FRAMES,
            ),
            waveform,
        )
    })
}

fn peers(folder: &Path, noise: &Path) -> Vec<Contender> {
    let program = folder.join("liquid");
    let mut compiler = Command::new("cc");
    compiler.arg(format!("{SOURCES}/liquid.c")).arg("-o");
    output_of(compiler.arg(&program).args(["-O3", "-lliquid", "-lm"]));
    let (liquid, capture) = ([program.into()], folder.join("liquid.cf32"));
    send(&liquid, &capture, LIQUID_FRAMES);
    let mut peers = vec![
        Contender::new(
            "liquid-dsp, 256 tones, 64-QAM",
            &liquid,
            &capture,
            LIQUID_FRAMES,
        ),
        Contender::new("liquid-dsp, noise", &liquid, noise, 0),
    ];

    if let Some(script) = gnuradio("ofdm", &[BUFFERS]) {
        let (name, capture) = ("GNU Radio, 64 tones, 8-PSK", folder.join("gnuradio.cf32"));
        send(&script, &capture, GNU_RADIO_FRAMES);
        peers.push(Contender::new(name, &script, &capture, GNU_RADIO_FRAMES));
    }
    peers
}

fn send(peer: &[OsString], capture: &Path, frames: usize) {
    let mut command = Command::new(&peer[0]);
    command.args(&peer[1..]).arg("tx").arg(capture);
    output_of(command.arg(frames.to_string()));

    let mut air = ChannelOptions::default();
    air.taps = ECHOES.map(|(re, im)| C32::new(re, im)).to_vec();
    (air.cfo, air.snr) = (CARRIER_OFFSET, Some(SNR_DB));
    let mut channel = Channel::new(&air, 1.0, 1.0).expect("a valid channel");
    let (sent, mut received) = (fs::read(capture).expect("the capture"), Vec::new());
    let sent: Vec<C32> = sent.chunks(8).map(bytemuck::pod_read_unaligned).collect();
    channel.process(&sent, &mut received);
    channel.finish(&mut received);
    fs::write(capture, bytemuck::cast_slice(&received)).expect("room for the capture");
}

fn unclip(signal: &str, waveform: &str, capture: &Path, sent: usize) -> Contender {
    Contender::new(
        &format!("unclip, {signal}"),
        &[UNCLIP.into()],
        capture,
        sent,
    )
    .with(["--waveform", waveform])
    .writing(capture.with_extension("jsonl"))
}

fn transmit(data: &Path, capture: &Path, waveform: &str, flags: &str) {
    let mut tx = Command::new(UNCLIP);
    tx.arg("tx").arg(data).arg("--out").arg(capture);
    let taps = ECHOES.map(|(re, im)| format!("{re}{im:+}j")).join(",");
    tx.args(["--waveform", waveform, "--taps", &taps]);
    match waveform {
        "dvb-t" => tx.arg(format!("--cfo={TELEVISION_OFFSET}")),
        _ => tx.arg(format!("--cfo={CARRIER_OFFSET}")).arg("--gap=0"),
    };
    if !flags.contains("--snr") {
        tx.arg(format!("--snr={SNR_DB}"));
    }
    output_of(tx.args(flags.split_whitespace()));
}

fn write_data(folder: &Path, frames: usize) -> PathBuf {
    let (path, mut bytes) = (folder.join("data.bin"), vec![0; frames * FRAME_BYTES]);
    StdRng::seed_from_u64(1).fill_bytes(&mut bytes);
    fs::write(&path, bytes).expect("room for the data");
    path
}

fn write_noise(folder: &Path) -> PathBuf {
    let (path, mut rng) = (folder.join("noise.cf32"), StdRng::seed_from_u64(2));
    let value = |_| 0.1 * rng.sample::<f32, _>(StandardNormal);
    let values: Vec<f32> = (0..2 * NOISE_SAMPLES).map(value).collect();
    fs::write(&path, bytemuck::cast_slice(&values)).expect("room for the noise");
    path
}
