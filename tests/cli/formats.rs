//! One recording as different tools save it, and what the commands write.

use serde_json::{Value, json};

use crate::iq::Iq;
use crate::scratch::Scratch;

fn recording() -> Iq {
    Iq::transmit("--waveform wifi", 3, 200)
        .padded()
        .noisy()
        .map(|x| x / 4.0)
}

fn cs16(iq: &Iq) -> Vec<u8> {
    iq.bytes(|x| ((x * 32767.0) as i16).to_le_bytes())
}

fn cs8(iq: &Iq) -> Vec<u8> {
    iq.bytes(|x| ((x * 127.0).round() as i8).to_le_bytes())
}

fn cu8(iq: &Iq) -> Vec<u8> {
    iq.bytes(|x| [(x * 127.0 + 127.4).round() as u8])
}

#[test]
fn raw_files_give_the_same_frames_whatever_their_name_says() {
    let (scratch, iq) = (Scratch::new(), recording());
    let cf64 = iq.bytes(|x| f64::from(x).to_le_bytes());
    for (name, bytes, said) in [
        ("a.cfile", iq.cf32(), ""),
        ("a.cf64", cf64.clone(), ""),
        ("é.SC16", cs16(&iq), ""),
        ("a.complex16s", cs8(&iq), ""),
        ("g001_2412M_20000k.cu8", cu8(&iq), "3 good"),
        ("usrp_samples.dat", cs16(&iq), "read as cs16"),
        ("gnuradio.dat", iq.cf32(), "read as cf32"),
        ("hackrf.iq", cs8(&iq), "read as cs8"),
        ("rtl.bin", cu8(&iq), "read as cu8"),
        ("doubles.cf32", cf64, "looks like cf64"),
    ] {
        scratch.write(name, &bytes);
        iq.arrived_in(
            scratch.run(&format!("rx {name} --waveform wifi --frames -")),
            name,
        )
        .says(said);
        iq.arrived_in(
            scratch.pipe("rx - --waveform wifi --frames -", &bytes),
            name,
        );
    }
    let named = &scratch.ok("rx g001_2412M_20000k.cu8 --frames -").records()[1];
    assert_eq!(named["time_s"], named["sample"].as_f64().unwrap() / 20e6);
}

#[test]
fn every_container_that_tx_writes_is_received() {
    let scratch = Scratch::new();
    let data = scratch.write_random("data", 3000);
    for (name, format) in [
        ("a.cs8", "cs8"),
        ("a.wav", "cu8"),
        ("b.wav", "cs24"),
        ("a.sigmf-meta", "cs16"),
        ("a.sigmf", "cf32"),
    ] {
        scratch.ok(&format!(
            "tx data --rate 2M --out {name} --out-format {format}"
        ));
        assert_eq!(
            scratch.ok(&format!("rx {name} --out -")).stdout,
            data,
            "{name}"
        );
    }
    assert_eq!(
        scratch
            .pipe("rx - --out -", &scratch.read("b.wav"))
            .exits(0)
            .stdout,
        data
    );
    scratch.validate_sigmf(&["a.sigmf-meta", "a.sigmf"]);
    scratch.refuses("tx data --out c.wav", "--rate");
    assert!(!scratch.path("c.wav").exists());
}

#[test]
fn annotations_mark_each_frame_where_it_lies_in_the_file() {
    let (scratch, iq) = (Scratch::new(), recording());
    let len = iq.samples.len() as u64;
    let captures = json!([
        {"core:sample_start": 0, "core:global_index": 0, "core:frequency": 5e9},
        {"core:sample_start": len, "core:global_index": len + 70_000},
    ]);
    let global = json!({"core:datatype": "ci16_le", "core:sample_rate": 20e6});
    scratch.write(
        "in.sigmf-meta",
        json!({"global": global, "captures": captures}).to_string(),
    );
    scratch.write("in.sigmf-data", cs16(&iq.then(&iq)));
    scratch.ok("rx in.sigmf-meta --waveform wifi --annotations out.sigmf-meta");
    assert_eq!(
        scratch.read("out.sigmf-data"),
        scratch.read("in.sigmf-data")
    );
    scratch.validate_sigmf(&["out.sigmf-meta"]);
    let meta: Value = serde_json::from_slice(&scratch.read("out.sigmf-meta")).unwrap();
    let annotations = meta["annotations"].as_array().unwrap();
    assert_eq!(annotations.len(), 6);
    for (annotation, start) in [(&annotations[0], 500), (&annotations[3], len + 500)] {
        assert!(
            annotation["core:sample_start"]
                .as_u64()
                .unwrap()
                .abs_diff(start)
                < 4,
            "{annotation}"
        );
        assert_eq!(annotation["core:label"], "qam16 good");
        assert_eq!(annotation["core:freq_upper_edge"], 5e9 + 26.5 * 312_500.0);
    }
    scratch.refuses(
        "rx in.sigmf-data --annotations in.sigmf-meta",
        "is an input",
    );
    scratch.refuses("rx in.sigmf-data --annotations out.json", ".sigmf-meta");
}

#[test]
fn unusable_input_is_named_and_costs_no_file() {
    let scratch = Scratch::new();
    scratch.write("empty.cs8", "");
    scratch.write("bad.sigmf-meta", "{");
    scratch.write("earlier.cf32", "earlier");
    scratch.write("a.cs8", cs8(&recording()));
    for command in [
        "rx --out earlier.cf32",
        "repair --out earlier.cf32",
        "inspect",
    ] {
        scratch.refuses(&format!("{command} missing.cf32"), "missing.cf32");
        scratch.refuses(&format!("{command} empty.cs8"), "empty");
        scratch.refuses(&format!("{command} -"), "empty");
        scratch.refuses(&format!("{command} bad.sigmf-meta"), "bad.sigmf-meta");
        scratch.refuses(&format!("{command} ."), "folder");
        scratch.refuses(&format!("{command} a.cs8 --format cs17"), "cs16");
    }
    for command in ["rx", "tx", "repair"] {
        scratch.refuses(&format!("{command} a.cs8 --out ./a.cs8"), "is an input");
    }
    assert_eq!(scratch.read("earlier.cf32"), b"earlier");
    assert_eq!(scratch.read("a.cs8"), cs8(&recording()));
}
