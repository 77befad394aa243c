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
        for method in ["l1", "l1-ls"] {
            let good = good_frames(
                &scratch,
                &format!("--waveform reserved.toml --method {method}"),
            );
            assert_eq!(good, FRAMES, "{peaks} {method}");
        }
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
