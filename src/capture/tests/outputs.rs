use std::fs;
use std::io::Write;

use super::*;

#[cfg(unix)]
#[test]
fn an_input_is_safe_under_any_name() {
    let folder = Folder::new();
    let data = folder.put("r.sigmf-data", codes(50).0);
    let meta = folder.put(
        "r.sigmf-meta",
        r#"{"global": {"core:datatype": "ci16_le"}}"#,
    );
    fs::hard_link(&data, folder.path("hard")).unwrap();
    std::os::unix::fs::symlink(&meta, folder.path("soft")).unwrap();
    let mut files = Files::default();
    files.protect_capture(&Reader::open(&data, &ReadOptions::default()).unwrap());
    for name in ["./r.sigmf-data", "r.sigmf-meta", "hard", "soft"] {
        let error = files.create(folder.path(name)).unwrap_err();
        assert!(error.is_usage() && error.to_string().contains("is an input"));
    }
    assert_eq!(fs::read(data).unwrap(), codes(50).0);
}

#[test]
fn two_outputs_cannot_share_a_file() {
    let (folder, mut files) = (Folder::new(), Files::default());
    let _first = files.create(folder.path("out")).unwrap();
    assert!(files.create(folder.path("./out")).is_err());
    assert!(files.create("-").is_ok() && files.create("-").is_err());
}

#[test]
fn only_a_commit_replaces_an_earlier_file() {
    let folder = Folder::new();
    let path = folder.put("out.bin", "earlier");
    let run = |text: &str| {
        let mut output = Files::default().create(&path).unwrap();
        output.write_all(text.as_bytes()).unwrap();
        output
    };
    let text = |name| fs::read_to_string(folder.path(name)).unwrap();
    drop(run(""));
    drop(run("failed"));
    assert_eq!(
        [text("out.bin"), text("out.partial.bin")],
        ["earlier", "failed"]
    );
    run("done").commit().unwrap();
    assert_eq!(
        [text("out.bin"), text("out.partial.bin")],
        ["done", "failed"]
    );
    drop(Files::default().create(folder.path("unused")).unwrap());
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 2);
}

#[test]
fn a_run_that_is_cut_short_replaces_nothing_but_takes_a_free_name() {
    let (folder, mut files) = (Folder::new(), Files::default());
    let paths = [folder.put("old.bin", "earlier"), folder.path("new.bin")];
    let outputs = paths.map(|path| files.create(path).unwrap());
    files.cut_short();
    for mut output in outputs {
        output.write_all(b"part").unwrap();
        output.commit().unwrap();
    }
    let text = |name| fs::read_to_string(folder.path(name)).unwrap();
    assert_eq!(
        ["old.bin", "old.partial.bin", "new.bin"].map(text),
        ["earlier", "part", "part"]
    );
}

#[test]
fn an_unfinished_capture_is_still_whole() {
    let (folder, signal) = (Folder::new(), noise(100, 0.1));
    let tuning = Tuning {
        rate: Some(1e6),
        ..Tuning::default()
    };
    for path in ["a.wav", "a.sigmf-meta", "a.sigmf"].map(|name| folder.path(name)) {
        let mut writer = Writer::create(&path, None, &tuning).unwrap();
        writer.write(&signal).unwrap();
        drop(writer);
        let (samples, found) = read_all(path, &ReadOptions::default()).unwrap();
        assert_eq!((samples, found.warnings), (signal.clone(), vec![]));
    }
}

#[test]
fn clamping_is_counted_and_never_wraps() {
    let samples = [
        C32::new(1.0, -1.0),
        C32::new(9.0, -9.0),
        C32::new(f32::NAN, 0.0),
    ];
    let mut bytes = Vec::new();
    assert_eq!(Format::CS8.encode(&samples, &mut bytes), 1);
    assert_eq!(bytes, [127, 128, 127, 128, 0, 0]);
    assert_eq!(encode(Format::CU8, &samples), [255, 0, 255, 0, 128, 128]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_a_failure_of_the_run() {
    let mut output = Files::default().create("/dev/full").unwrap();
    output.write_all(b"data").unwrap();
    assert!(!output.commit().unwrap_err().is_usage());
}
