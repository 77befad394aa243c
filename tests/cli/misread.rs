//! Files that are easy to misread, or to read only in part.

use serde_json::{Value, json};
use unclip::dsp::C32;

use crate::iq::Iq;
use crate::scratch::Scratch;

fn wifi() -> Iq {
    Iq::transmit("--waveform wifi", 6, 300).padded().noisy()
}

fn cs16(air: &Iq) -> Vec<u8> {
    air.bytes(|value| ((value * 4000.0) as i16).to_le_bytes())
}

fn sigmf(scratch: &Scratch, global: Value, capture: Value) {
    let metadata = json!({"global": global, "captures": [capture], "annotations": []});
    scratch.write("air.sigmf-meta", metadata.to_string());
}

#[test]
fn every_array_of_an_npy_is_read_and_a_second_wav_is_named() {
    let (scratch, air) = (Scratch::new(), wifi());
    let array = |bytes: &[u8]| {
        let header = format!(
            "{{'descr': '<c8', 'fortran_order': False, 'shape': ({},), }}",
            bytes.len() / 8
        );
        [
            b"\x93NUMPY\x01\x00\x76\x00",
            format!("{header:117}\n").as_bytes(),
            bytes,
        ]
        .concat()
    };
    scratch.write(
        "air.npy",
        air.cf32()
            .chunks(8 * 5000)
            .flat_map(array)
            .collect::<Vec<_>>(),
    );
    air.arrived_in(scratch.ok("rx air.npy --waveform wifi --frames -"), "npy");
    scratch.write("late.npy", [array(&[]), scratch.read("air.npy")].concat());
    air.arrived_in(scratch.ok("rx late.npy --waveform wifi --frames -"), "npy");
    scratch.write("empty.npy", array(&[]));
    scratch.refuses("rx empty.npy", "it is empty");

    scratch.write("data", "hello");
    scratch.ok("tx data --out one.wav --rate 1M");
    scratch.write("two.wav", scratch.read("one.wav").repeat(2));
    scratch.ok("rx two.wav").says("another WAV file follows");
}

#[test]
fn packed_values_are_read_and_vita_49_is_refused() {
    let (scratch, air) = (Scratch::new(), wifi());
    let pack = |x: &C32| {
        let [i, q] = [x.re, x.im].map(|value| (value * 400.0) as i32 & 0xfff);
        [i as u8, (i >> 8 | q << 4) as u8, (q >> 4) as u8]
    };
    scratch.write(
        "air.cs12",
        air.samples.iter().flat_map(pack).collect::<Vec<_>>(),
    );
    air.arrived_in(
        scratch.ok("rx air.cs12 --frames -").says("0.00% saturated"),
        "cs12",
    );
    scratch.write("air.vrt", cs16(&air));
    scratch.refuses("rx air.vrt", "VITA 49");
}

#[test]
fn silence_on_a_dc_offset_is_not_text() {
    let (scratch, air) = (Scratch::new(), Iq::silence(20_000).then(&wifi()));
    scratch.write(
        "air.cs8",
        air.bytes(|value| [(value * 25.0 + 10.5) as i8 as u8]),
    );
    air.arrived_in(scratch.ok("rx air.cs8 --frames -"), "cs8");
}

#[test]
fn sigmf_gives_two_real_channels_as_i_and_q_and_its_time_to_the_pcap() {
    let (scratch, air) = (Scratch::new(), wifi());
    scratch.write("air.sigmf-data", cs16(&air));
    sigmf(
        &scratch,
        json!({"core:datatype": "ri16_le", "core:num_channels": 2, "core:sample_rate": 20e6}),
        json!({"core:sample_start": 0, "core:datetime": "2024-01-02T03:04:05.25Z"}),
    );
    let outputs = "--frames - --pcap air.pcap --annotations seen.sigmf-meta";
    air.arrived_in(scratch.ok(&format!("rx air.sigmf-meta {outputs}")), "sigmf");
    assert_eq!(
        scratch.read("air.pcap")[24..28],
        1_704_164_645u32.to_le_bytes()
    );
    let copy: Value = serde_json::from_slice(&scratch.read("seen.sigmf-meta")).unwrap();
    assert_eq!(
        copy["captures"][0]["core:datetime"],
        "2024-01-02T03:04:05.25Z"
    );
}

#[test]
fn metadata_may_have_any_number_of_annotations() {
    let (scratch, air) = (Scratch::new(), wifi());
    scratch.write("air.sigmf-data", cs16(&air));
    let annotation = format!(r#"{{"core:sample_start":0,"core:comment":"{:200}"}}"#, "");
    let annotations = vec![annotation; 300_000].join(",");
    scratch.write(
        "air.sigmf-meta",
        format!(r#"{{"global":{{"core:datatype":"ci16_le"}},"annotations":[{annotations}]}}"#),
    );
    air.arrived_in(
        scratch.ok("rx air.sigmf-meta --waveform wifi --frames -"),
        "annotated",
    );
}

#[test]
fn a_pcap_is_whole_though_the_list_is_not_read() {
    let scratch = Scratch::new();
    scratch.write("air.cs16", cs16(&wifi()).repeat(200));
    scratch.ok("rx air.cs16 --pcap whole.pcap");
    let mut child = scratch
        .command("rx air.cs16 --pcap piped.pcap --list")
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    assert!(child.wait().unwrap().success());
    assert!(scratch.read("piped.pcap") == scratch.read("whole.pcap"));
}

#[test]
fn values_that_are_paired_wrongly_get_a_command_that_works() {
    let (scratch, air) = (Scratch::new(), wifi());
    let in_turn = Iq {
        samples: air
            .samples
            .iter()
            .flat_map(|&x| [x, x * C32::new(-0.3, 0.6)])
            .collect(),
        sent: Vec::new(),
    };
    for (bytes, cause) in [
        (cs16(&air)[2..].to_vec(), "slipped"),
        (cs16(&in_turn), "two antennas"),
    ] {
        scratch.write("air.cs16", bytes);
        let found: Value =
            serde_json::from_slice(&scratch.ok("inspect air.cs16 --rate 20M --json").stdout)
                .unwrap();
        assert!(found.to_string().contains(cause), "{found}");
        let command = found["command"]
            .as_str()
            .unwrap()
            .trim_start_matches("unclip ");
        air.arrived_in(scratch.ok(&format!("{command} --frames -")), cause);
    }
    for (fault, cause) in [
        (C32::ZERO, "only one of I and Q"),
        (C32::ONE, "the same signal"),
    ] {
        scratch.write("air.cs16", cs16(&air.map(|x| (C32::I + fault) * x.re)));
        scratch
            .ok("rx air.cs16 --waveform wifi --rate 20M")
            .says(cause);
    }
}
