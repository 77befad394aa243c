//! `unclip run`.

use std::path::Path;

use crate::scratch::Scratch;

fn copy_in(scratch: &Scratch, file: &str) {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join(file);
    std::fs::copy(source, scratch.path("graph.toml")).unwrap();
}

#[test]
fn the_shipped_flowgraphs_run() {
    let scratch = Scratch::new();
    let data = scratch.write_random("data.bin", 5000);
    let run = |name: &str| {
        copy_in(&scratch, &format!("flowgraphs/{name}.toml"));
        scratch.ok("run graph.toml")
    };
    run("tx");
    run("rx").says("4 good");
    assert_eq!(scratch.read("received.bin"), data);
    scratch.ok("tx data.bin --out capture.cs16 --waveform wifi");
    run("rx-wifi").says("4 good");
    assert!(run("loopback").text().contains("compensated"));
}

#[test]
fn a_file_of_version_1_does_what_the_same_flags_do() {
    let scratch = Scratch::new();
    copy_in(&scratch, "tests/samples/v1/flowgraph.toml");
    let flags = "loopback --waveform native64 --rate 4M --waveform-rate 2M --offset 500k --modulation qam16 \
                 --code 3/4 --frame-bytes 40 --gap 200 --distortion clipper --clip-ratio 1.5 --snr 25 --seed 7 \
                 --taps 1,0.2j --method none --threads 2 --frames -";
    let from_file = scratch.ok("run graph.toml");
    assert_eq!(from_file.records().len(), 200);
    assert!(from_file.stdout == scratch.ok(flags).stdout);
}

#[test]
fn faulty_files_are_refused_by_name() {
    let scratch = Scratch::new();
    scratch.refuses("run absent.toml", "absent.toml");
    for (text, cause) in [
        ("input = 'x'", "job ="),
        ("job = 'rz'", "rx"),
        ("version = 2\njob = 'rx'", "unknown version `2`"),
        ("job = 'rx'\n[signal]\nwavefrom = 'wifi'", "line 3"),
        ("job = 'tx'\n[transmit]\nmodulation = 'qam17'", "qam17"),
        ("job = 'rx'\n[channel]\nsnr = 3", "[channel] has no meaning"),
        ("job = 'rx'", "needs an input"),
        (
            "job = 'loopback'\n[output]\nframes = 'graph.toml'",
            "is an input",
        ),
    ] {
        scratch.write("graph.toml", text);
        scratch.refuses("run graph.toml", cause);
    }
}
