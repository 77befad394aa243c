//! The published methods and peak reducers, from `tx` to `rx`.

use crate::scratch::Scratch;

const FRAMES: usize = 10;

/// Sends ten uncoded frames to `air.cf32`.
fn send(arguments: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("reserved.toml", "reserved = 51");
    scratch.write_random("data", FRAMES * 1500);
    scratch.ok(&format!(
        "tx data --out air.cf32 --code none --seed 1 {arguments}"
    ));
    scratch
}

fn good_frames(scratch: &Scratch, arguments: &str) -> usize {
    scratch
        .ok(&format!("rx air.cf32 --frames - {arguments}"))
        .payloads()
        .len()
}

#[test]
fn each_method_saves_frames_from_a_clipper() {
    let scratch = send("--modulation qam64 --distortion clipper --clip-ratio 1.7 --snr 33");
    assert!(good_frames(&scratch, "--method none") <= 1);
    for method in [
        "panc",
        "wiht",
        "wpal",
        "fbmp",
        "sabmp",
        "l1",
        "l1-ls",
        "bandlimited",
    ] {
        let good = good_frames(&scratch, &format!("--method {method}"));
        assert!(good >= FRAMES - 2, "{method}: {good}");
    }
}

#[test]
fn removed_peaks_are_restored_from_reserved_tones() {
    for peaks in ["largest", "threshold,count=8"] {
        let scratch = send(&format!(
            "--waveform reserved.toml --peaks {peaks} --snr 30"
        ));
        assert_eq!(
            good_frames(&scratch, "--waveform reserved.toml --method none"),
            0
        );
        for method in ["l1", "l1-ls", "smallest-samples"] {
            let good = good_frames(
                &scratch,
                &format!("--waveform reserved.toml --method {method}"),
            );
            assert_eq!(good, FRAMES, "{peaks} {method}");
        }
    }
}

/// Removed peaks make the pilots so noisy that the equalizer sees a clock drift in them.
#[test]
fn the_channel_is_refitted_once_the_peaks_are_back() {
    let scratch = send("--waveform reserved.toml --modulation qam64 --peaks largest --snr 33");
    let good = |parameters: &str| {
        let method = format!("--waveform reserved.toml --method l1-ls --sparse {parameters}");
        good_frames(&scratch, &method)
    };
    assert!(good("passes=1") < FRAMES);
    assert_eq!(good("form=improved"), FRAMES);
    assert_eq!(good("form=paper,sparsity=8"), FRAMES);
}

const PACKETS: usize = 24;

/// Sends aggregates of six packets, through an echo and with a carrier offset.
fn send_aggregates(arguments: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write_random("data", PACKETS * 500);
    scratch.ok(&format!(
        "tx data --out air.cf32 --waveform wifi --aggregate 6 --frame-bytes 500 --seed 1 \
         --cfo 0.002 --taps 1,0.2j {arguments}"
    ));
    scratch
}

fn good_packets(scratch: &Scratch, method: &str) -> usize {
    good_frames(scratch, &format!("--waveform wifi --method {method}"))
}

#[test]
fn each_method_saves_packets_of_802_11n_and_ac_aggregates() {
    for link in [
        "--phy ht --mcs 7 --clip-ratio 1.45 --snr 34",
        "--phy ht --mcs 7 --ldpc --short-gi --clip-ratio 1.36 --snr 34",
        "--phy vht --mcs 8 --ldpc --clip-ratio 1.55 --snr 40",
    ] {
        let scratch = send_aggregates(&format!("{link} --distortion clipper"));
        let plain = good_packets(&scratch, "none");
        assert!(plain <= PACKETS / 2, "{link}: {plain}");
        for method in [
            "panc",
            "wiht",
            "wpal",
            "fbmp",
            "sabmp",
            "bandlimited",
            "l1",
            "l1-ls",
        ] {
            // The l1 methods ignore the samples' magnitudes, and save fewer.
            let share = if method.starts_with("l1") { 0.3 } else { 0.65 };
            let good = good_packets(&scratch, method);
            let saved = (good - plain) as f32 / (PACKETS - plain) as f32;
            assert!(saved >= share, "{link}, {method}: {good} against {plain}");
        }
    }
}

#[test]
fn smallest_samples_restores_the_peaks_of_an_aggregate() {
    let scratch = send_aggregates("--mcs 7 --ldpc --peaks largest,count=2 --snr 34");
    assert_eq!(good_packets(&scratch, "none"), 0);
    assert_eq!(good_packets(&scratch, "smallest-samples"), PACKETS);
}

#[test]
fn the_decoder_in_the_loop_saves_more_packets() {
    for code in ["--clip-ratio 1.4", "--ldpc --clip-ratio 1.26"] {
        let scratch = send_aggregates(&format!("--mcs 7 --distortion clipper --snr 32 {code}"));
        let alone = good_packets(&scratch, "wiht --sparse feedback=false");
        let helped = good_packets(&scratch, "wiht");
        assert!(helped >= alone + PACKETS / 4, "{code}: {alone}, {helped}");
    }
}

#[test]
fn tellado_needs_no_compensation_and_escapes_the_clipper() {
    let link = "--waveform reserved.toml --modulation qam256 --distortion clipper --clip-ratio 1.9 --snr 40";
    let plain = "--waveform reserved.toml --method none";
    assert_eq!(good_frames(&send(link), plain), 0);
    assert_eq!(
        good_frames(&send(&format!("{link} --peaks tellado")), plain),
        FRAMES
    );
}

#[test]
fn clip_and_filter_is_undone_with_no_option() {
    let scratch = send("--modulation qam64 --peaks clip-filter,threshold=1.3 --snr 30");
    assert_eq!(good_frames(&scratch, "--method none"), 0);
    assert_eq!(good_frames(&scratch, ""), FRAMES);
}

#[test]
fn parameters_come_from_a_flag_or_a_file() {
    let scratch = send("--modulation qam64 --distortion clipper --clip-ratio 1.7 --snr 33");
    let job = "job = 'rx'\ninput = 'air.cf32'\noutput.frames = '-'\nreceive.method = 'wpal'\n";
    scratch.write(
        "job.toml",
        format!(
            "{job}[receive.sparse]\nreliability = 'leaf'\nleaf = 0.7\ncount = 100\nrefit = false"
        ),
    );
    let records = |arguments: &str| {
        scratch
            .ok(&format!("rx air.cf32 --frames - --method wpal {arguments}"))
            .records()
    };
    let by_flag = records("--sparse Reliability=leaf,leaf=0.7,count=100,refit=false");
    assert_eq!(by_flag, scratch.ok("run job.toml").records());
    assert_ne!(by_flag, records(""));
}

#[test]
fn what_cannot_work_is_refused_before_the_run() {
    let scratch = send("");
    scratch.write("full.toml", "guard = 0");
    for (arguments, cause) in [
        ("--method sabmp --sparse tones=reserved", "has none"),
        ("--method bandlimited --waveform full.toml", "spare band"),
        ("--method wiht --sparse cuont=3", "count"),
        ("--method wiht --sparse count", "key=value"),
        ("--method wiht --sparse count=3,count=4", "twice"),
        ("--sparse count=100", "takes no sparse parameters"),
    ] {
        scratch.refuses(&format!("rx air.cf32 {arguments}"), cause);
    }
    scratch.refuses("tx data --out other.cf32 --peaks tellado", "reserved tones");
    scratch.refuses("tx data --out other.cf32 --peaks largets", "largest");
}
