//! Captures that earlier releases made, which every later one must decode.

use std::path::Path;

use unclip::capture::{ReadOptions, read_all};
use unclip::compensate::CompensationOptions;

use crate::bench::{receive, waveform};

#[test]
fn version_1_of_the_native_format_decodes() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples/v1/native");
    let message = std::fs::read(folder.join("message.txt")).unwrap();
    let (variant, narrow) = (folder.join("variant.toml"), folder.join("narrow.toml"));
    for (capture, name) in [
        ("native64.cs8", "native64"),
        ("native256.cs8", "native256"),
        ("native1024.cs8", "native1024"),
        ("native64-ldpc.cs8", "native64"),
        ("native256-ldpc.cs8", "native256"),
        ("variant.cs8", variant.to_str().unwrap()),
        ("narrow.cs8", narrow.to_str().unwrap()),
    ] {
        let (samples, _) = read_all(folder.join(capture), &ReadOptions::default()).unwrap();
        let (mut data, mut transfers) = (Vec::new(), 0);
        receive(
            &waveform(name),
            &samples,
            &CompensationOptions::off(),
            |frame| {
                let place = frame.header().place.unwrap();
                assert_eq!(place.offset, data.len() as u64, "{capture}");
                data.extend_from_slice(frame.data().unwrap());
                if place.last {
                    assert_eq!(std::mem::take(&mut data), message, "{capture}");
                    transfers += 1;
                }
            },
        );
        assert_eq!(transfers, 2, "{capture}");
    }
}
