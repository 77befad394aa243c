use serde_json::{Value, json};

use super::*;

fn meta(mut global: Value, captures: Value) -> String {
    let fields = global.as_object_mut().unwrap();
    fields.entry("core:datatype").or_insert("ci16_le".into());
    json!({"global": global, "captures": captures, "annotations": []}).to_string()
}

fn tar(entries: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in entries {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, *bytes).unwrap();
    }
    archive.into_inner().unwrap()
}

#[test]
fn published_quirks_read_like_the_standard() {
    let (bytes, samples) = codes(300);
    let quirks = [
        r#"{"global": {"core:datatype": "ci16_le", "core:version": "0.0.2", "core:sample_rate": 5e6,
            "core:extensions": {"sdrangel": "optional"}},
            "captures": [{"core:frequency": 1e9, "core:length": 300}]}"#,
        r#"{"_metadata": {"global": {"core:datatype": "ci16", "core:sample_rate": 5000000},
            "captures": [{"core:sample_start": 0, "frequency": 1000000000, "core:time": "x"}]}}"#,
        r#"{"global": {"core:datatype": "ci16_le", "core:sample_rate": "5000000"},
            "captures": {"core:sample_start": "0", "core:center_frequency": "1e9"},
            "annotations": {"core:description": "one"}}"#,
        "\u{feff}{\"global\": {\"core:datatype\": \"cf64_le\", \"core:sample_rate\": 5e6},\r\n\
            \"captures\": [{\"core:frequency\": 1e9}, {\"core:sample_start\": 999, \"core:frequency\": 2}]}",
    ];
    for meta in quirks {
        for data in ["r.sigmf-data", "r.bin", "r"] {
            let folder = Folder::new();
            for path in [folder.put("r.sigmf-meta", meta), folder.put(data, &bytes)] {
                let reader = Reader::open(path, &ReadOptions::default()).unwrap();
                let tuning = &reader.description().tuning;
                assert_eq!(
                    (tuning.rate, tuning.frequency),
                    (Some(5e6), Some(1e9)),
                    "{meta}"
                );
                assert_eq!(
                    drain(reader, 64).unwrap(),
                    (samples.clone(), vec![]),
                    "{meta}"
                );
            }
        }
    }
}

#[test]
fn headers_add_up_and_only_real_breaks_are_gaps() {
    let (folder, (bytes, samples)) = (Folder::new(), codes(400));
    folder.put(
        "d.bin",
        [b"abc", &bytes[..400], b"defgh", &bytes[400..], b"xy"].concat(),
    );
    let global = json!({"core:dataset": "d.bin", "core:trailing_bytes": 2, "core:offset": 1000});
    let captures = json!([
        {"core:sample_start": 1000, "core:header_bytes": 3, "core:global_index": 50, "core:frequency": 1e9},
        {"core:sample_start": 1100, "core:header_bytes": 5, "core:global_index": 150},
        {"core:sample_start": 1200, "core:global_index": 257},
        {"core:sample_start": 1300, "core:frequency": 2e9},
        {"core:sample_start": 1400, "core:header_bytes": 9},
    ]);
    let path = folder.put("r.sigmf-meta", meta(global, captures));
    let reader = Reader::open(path, &ReadOptions::default()).unwrap();
    assert_eq!(
        drain(reader, 77).unwrap(),
        (samples, vec![(200, 7), (300, 0)])
    );
}

#[test]
fn a_recording_of_version_1_keeps_its_meaning() {
    let (folder, (bytes, samples)) = (Folder::new(), codes(300));
    folder.put("r.sigmf-data", bytes);
    let stored = include_str!("../../../tests/samples/v1/recording.sigmf-meta");
    let reader = Reader::open(folder.put("r.sigmf-meta", stored), &ReadOptions::default()).unwrap();
    let tuning = Tuning {
        start_time: None,
        rate: Some(8e6),
        frequency: Some(914.1e6),
        offset: Some(900e3),
        waveform_rate: Some(1e6),
        waveform: Some("native64".into()),
        hardware: Some("HackRF One".into()),
    };
    assert_eq!(reader.description().tuning, tuning);
    assert_eq!(drain(reader, 64).unwrap(), (samples, vec![(100, 0)]));
}

#[test]
fn the_first_of_several_channels_is_read() {
    let (folder, (bytes, samples)) = (Folder::new(), codes(300));
    folder.put("r.sigmf-data", bytes);
    let (read, found) = folder.read(
        "r.sigmf-meta",
        meta(json!({"core:num_channels": 3}), json!([])),
    );
    assert!(read.iter().eq(samples.iter().step_by(3)));
    assert!(found.warnings[0].contains("first of 3"));
}

#[test]
fn archives_are_read_in_place_in_any_layout() {
    let (folder, (bytes, samples)) = (Folder::new(), codes(300));
    let (meta, deep) = (meta(json!({}), json!([])), "deep/".repeat(40));
    let archive = tar(&[
        ("._r.sigmf-meta", b"\0\x05"),
        (&format!("{deep}r.sigmf-data"), &bytes),
        ("r.sigmf-data", b"another"),
        (&format!("{deep}r.sigmf-meta"), meta.as_bytes()),
        ("s.sigmf-meta", meta.as_bytes()),
    ]);
    let (read, found) = folder.read("r.sigmf", archive);
    assert_eq!(read, samples);
    assert!(found.warnings[0].contains("other 1 recording"));
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 1);
    let crowded = tar(&vec![("x", &b""[..]); 10_001]);
    assert!(
        folder
            .refusal("r.sigmf", crowded)
            .contains("limit of 10000")
    );
    let alone = tar(&[("r.sigmf-meta", meta.as_bytes())]);
    assert!(
        folder
            .refusal("r.sigmf", alone)
            .contains("lacks its samples")
    );
}

#[test]
fn unusable_metadata_is_refused_with_the_reason() {
    let folder = Folder::new();
    let global = |global| meta(global, json!([]));
    let required = json!({"core:extensions": [{"name": "zip", "optional": false}]});
    for (text, words) in [
        ("{".into(), "r.sigmf-meta: unusable SigMF metadata"),
        (String::new(), "empty"),
        ("[]".into(), "no `global`"),
        (r#"{"collection": {}}"#.into(), "name one of its recordings"),
        (
            format!(r#"{{"annotations": {}"#, "[".repeat(9999)),
            "limit of 32 levels",
        ),
        (
            format!("[{}0]", "0,".repeat(600_000)),
            "limit of 500000 values",
        ),
        (global(json!({})), "r.sigmf-data, are missing"),
        (global(json!({"core:metadata_only": true})), "metadata only"),
        (
            global(json!({"core:datatype": "cf16_le"})),
            "unknown `core:datatype`",
        ),
        (global(json!({"core:dataset": "../d.bin"})), "same folder"),
        (global(json!({"core:trailing_bytes": -1})), "not a count"),
        (
            global(json!({"core:num_channels": 0})),
            "limits are 1 and 1024",
        ),
        (global(required), "extension `zip`"),
    ] {
        let said = folder.refusal("r.sigmf-meta", text);
        assert!(said.contains(words), "{said}");
    }
    let huge = folder.path("r.sigmf-meta");
    std::fs::File::create(&huge)
        .unwrap()
        .set_len(1 << 30)
        .unwrap();
    assert!(Reader::open(&huge, &ReadOptions::default()).is_err());
    std::fs::write(&huge, format!("{{\"global\": \"{}", "x".repeat(65 << 20))).unwrap();
    let error = Reader::open(huge, &ReadOptions::default()).err().unwrap();
    assert!(error.to_string().contains("limit of 64 MiB"));
}

#[cfg(unix)]
#[test]
fn a_link_cannot_lead_a_dataset_out_of_its_folder() {
    let (folder, outside) = (Folder::new(), Folder::new());
    std::os::unix::fs::symlink(outside.put("d.bin", codes(9).0), folder.path("d.bin")).unwrap();
    let said = folder.refusal(
        "r.sigmf-meta",
        meta(json!({"core:dataset": "d.bin"}), json!([])),
    );
    assert!(said.contains("outside its folder"), "{said}");
}

#[test]
fn a_recording_keeps_its_tuning_and_gaps() {
    let tuning = Tuning {
        start_time: None,
        rate: Some(2.5e6),
        frequency: Some(5.18e9),
        offset: Some(-1e5),
        waveform_rate: Some(1e6),
        waveform: Some("native64".into()),
        hardware: Some("a radio".into()),
    };
    let (folder, (_, samples)) = (Folder::new(), codes(400));
    for path in ["r.sigmf-data", "r.sigmf"].map(|name| folder.path(name)) {
        let mut writer = Writer::create(&path, Some(Format::CS16), &tuning).unwrap();
        for (n, part) in samples.chunks(100).enumerate() {
            writer.write(part).unwrap();
            writer.annotate(&Annotation::default()).unwrap();
            match n {
                1 => writer.gap(0),
                2 => writer.retune(5.2e9),
                _ => writer.gap(12),
            }
        }
        writer.finish().unwrap();
        let reader = Reader::open(path, &ReadOptions::default()).unwrap();
        assert_eq!(reader.description().tuning, tuning);
        let gaps = vec![(100, 12), (200, 0), (300, 0)];
        assert_eq!(drain(reader, 64).unwrap(), (samples.clone(), gaps));
    }
}
