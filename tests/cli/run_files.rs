//! `unclip run`.

use std::path::Path;

use crate::scratch::Scratch;

fn copy_in(scratch: &Scratch, file: &str) {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join(file);
    std::fs::copy(source, scratch.path("graph.toml")).unwrap();
}

#[cfg(unix)]
#[test]
fn every_shipped_flowgraph_without_a_radio_runs_as_it_stands() {
    let (scratch, root) = (Scratch::new(), Path::new(env!("CARGO_MANIFEST_DIR")));
    std::os::unix::fs::symlink(root.join("flowgraphs"), scratch.path("flowgraphs")).unwrap();
    for entry in std::fs::read_dir(root.join("flowgraphs")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        if name.ends_with(".toml") && !name.starts_with("radio") {
            let run = scratch.ok(&format!("run flowgraphs/{name}"));
            let troubled = ["warning", "no good frames"].map(|word| run.stderr.contains(word));
            assert_eq!(troubled, [false; 2], "{name}: {}", run.stderr);
        }
    }
    let message = scratch.read("flowgraphs/data/message.txt");
    assert_eq!(scratch.read("received.bin"), message);
    let again = scratch.ok("run flowgraphs/rx.toml capture.sigmf-meta --out -");
    assert_eq!(again.stdout, message);
}

#[test]
fn flags_override_a_file_and_leave_the_rest_of_it() {
    let scratch = Scratch::new();
    scratch.write_random("data", 300);
    scratch.write(
        "graph.toml",
        "job = 'tx'\ninput = 'absent'\n[signal]\nwaveform = 'IEEE 802.11'\nswap_iq = true\n\
         [transmit]\nmodulation = '64-QAM'\ncode = '3/4'\n\
         [channel]\nsnr = 9\nseed = 5\ntaps = [1, 0.2]\n[output]\nout = 'unwritten.cf32'",
    );
    let overrides = "--snr 20 --modulation 16qam --out - --out-format int16";
    let flags = "--waveform wifi --swap-iq --code 3/4 --seed 5 --taps 1,0.2";
    let from_file = scratch.ok(&format!("run graph.toml data {overrides}"));
    assert!(from_file.stdout == scratch.ok(&format!("tx data {flags} {overrides}")).stdout);
    assert!(!scratch.path("unwritten.cf32").exists());
    scratch.refuses(
        "run graph.toml data --method ep",
        "[receive] has no meaning",
    );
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
