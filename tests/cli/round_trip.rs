//! Files through `tx`, a channel and `rx`.

use crate::scratch::Scratch;

const SAMPLE_BYTES: usize = 8;

#[test]
fn files_of_awkward_sizes_come_back_whole() {
    for length in [0, 1, 1499, 1500, 1501, 3000] {
        let scratch = Scratch::new();
        let data = scratch.write_random("data", length);
        scratch.ok("tx data --out air.cf32 --snr 25 --cfo 0.001 --taps 1,0,0.2j");
        let run = scratch.ok("rx air.cf32 --out copy --frames -");
        assert_eq!(scratch.read("copy"), data, "{length} bytes");
        assert_eq!(run.records().len(), length.div_ceil(1500).max(1));
    }
}

#[test]
fn twenty_megabytes_come_back_whole() {
    let scratch = Scratch::new();
    let data = scratch.write_random("data", 20_000_000);
    let send =
        "tx data --out - --out-format cs16 --modulation qam256 --code none --snr 42 --cfo 0.002";
    let mut tx = scratch.command(send).spawn().unwrap();
    let mut rx = scratch.command("rx - --format cs16 --out copy");
    crate::scratch::Run::from(rx.stdin(tx.stdout.take().unwrap()).output().unwrap()).exits(0);
    assert!(tx.wait().unwrap().success());
    assert!(scratch.read("copy") == data);
}

#[test]
fn pipes_carry_data_both_ways() {
    let scratch = Scratch::new();
    let data = scratch.write_random("data", 100_000);
    for waveform in ["native64", "wifi"] {
        let air = scratch
            .pipe(&format!("tx - --out - --waveform {waveform}"), &data)
            .exits(0);
        let receive = format!("rx - --format cf32 --out - --waveform {waveform}");
        assert!(scratch.pipe(&receive, &air.stdout).exits(0).stdout == data);
    }
}

#[test]
fn a_wide_mirrored_capture_comes_back() {
    let scratch = Scratch::new();
    let data = scratch.write_random("data", 4000);
    let placement = "--waveform wifi --rate 50M --offset -10M --swap-iq";
    scratch.ok(&format!("tx data --out air.cs16 {placement}"));
    scratch.ok(&format!("rx air.cs16 --out copy {placement}"));
    assert_eq!(scratch.read("copy"), data);
    let unswapped = scratch.ok("rx air.cs16 --frames - --waveform wifi --rate 50M --offset -10M");
    assert!(unswapped.payloads().is_empty());
}

#[test]
fn sigmf_tells_the_receiver_how_it_was_sent() {
    let scratch = Scratch::new();
    let data = scratch.write_random("data", 4000);
    scratch.ok(
        "tx data --out air.sigmf-meta --waveform native64 --rate 4M --waveform-rate 1M --offset 1M",
    );
    scratch.ok("rx air.sigmf-meta --out copy");
    assert_eq!(scratch.read("copy"), data);
}

/// Five frames of 100 bytes, and the same capture with the third one silenced.
fn whole_and_holed(scratch: &Scratch) -> (Vec<u8>, Vec<u8>, Vec<u8>) {
    let data = scratch.write_random("data", 500);
    let whole = scratch.ok("tx data --out - --frame-bytes 100").stdout;
    let (mut holed, frame) = (whole.clone(), whole.len() / 5);
    holed[2 * frame..3 * frame].fill(0);
    (data, whole, holed)
}

#[test]
fn missing_frames_are_named_and_the_rest_is_kept() {
    let scratch = Scratch::new();
    let (mut data, _, holed) = whole_and_holed(&scratch);
    scratch.write("holed.cf32", holed);
    scratch.ok("rx holed.cf32");

    let piped = scratch.run("rx holed.cf32 --out - --quiet").exits(3);
    assert_eq!(piped.stdout, [&data[..200], &data[300..]].concat());
    scratch
        .run("rx holed.cf32 --out copy")
        .exits(3)
        .says("frame 2 (bytes 200 to 299)");
    data[200..300].fill(0);
    assert_eq!(scratch.read("copy"), data);
}

#[test]
fn a_later_run_of_the_same_file_fills_the_gaps_and_another_file_does_not() {
    let scratch = Scratch::new();
    let (data, whole, holed) = whole_and_holed(&scratch);
    scratch.write_random("other", 501);
    let other = scratch.ok("tx other --out - --frame-bytes 100").stdout;
    let again = scratch.ok("tx data --out - --frame-bytes 100").stdout;
    assert!(again == whole);

    scratch.write("mixed.cf32", [&holed[..], &other].concat());
    scratch
        .run("rx mixed.cf32 --out copy")
        .exits(3)
        .says("6 frames of other transfers");
    scratch.write("mixed.cf32", [holed, other, again].concat());
    scratch.ok("rx mixed.cf32 --out copy");
    assert_eq!(scratch.read("copy"), data);
}

#[test]
fn repeats_are_sent_and_dropped() {
    let scratch = Scratch::new();
    let data = scratch.write_random("data", 2000);
    scratch.ok("tx data --out air.cf32 --repeat 3");
    assert_eq!(scratch.ok("rx air.cf32 --frames -").payloads().len(), 6);
    assert_eq!(scratch.ok("rx air.cf32 --out -").stdout, data);
}

#[test]
fn a_capture_that_ends_early_leaves_the_transfer_open() {
    let scratch = Scratch::new();
    let (data, whole, _) = whole_and_holed(&scratch);
    scratch.write(
        "cut.cf32",
        &whole[..whole.len() / 5 * 2 + 100 * SAMPLE_BYTES],
    );
    scratch
        .run("rx cut.cf32 --out copy")
        .exits(3)
        .says("from byte 200 on");
    assert_eq!(scratch.read("copy"), data[..200]);
}

#[test]
fn hearing_nothing_spares_an_earlier_file() {
    let scratch = Scratch::new();
    scratch.write("silence.cf32", vec![0; 4096 * SAMPLE_BYTES]);
    scratch.write("copy", "precious");
    scratch
        .run("rx silence.cf32 --out copy")
        .exits(3)
        .says("no frame");
    assert_eq!(scratch.read("copy"), b"precious");
}

#[test]
fn loopback_takes_an_mcs_and_counts_the_packets_of_aggregates() {
    let scratch = Scratch::new();
    scratch.write_random("data", 5000);
    let link = "--waveform wifi --mcs 7 --ldpc --aggregate 3 --frame-bytes 1000";
    let run = scratch
        .ok(&format!("loopback data {link} --frames -"))
        .says("sent 5 frames");
    assert_eq!(run.payloads().len(), 5);
}
