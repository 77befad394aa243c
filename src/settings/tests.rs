use std::collections::BTreeMap;

use super::*;

#[derive(Debug, Default, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
struct Job {
    rate: Option<f64>,
    frame_bytes: u32,
    methods: Vec<Method>,
    gains: BTreeMap<String, f32>,
    inner: Option<Box<Job>>,
}

#[derive(Debug, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
enum Method {
    Cancel,
    L1Ls,
}

fn job(text: &str) -> Result<Job> {
    parse(text, Path::new("job.toml"))
}

fn refusal(text: &str) -> String {
    job(text).unwrap_err().to_string()
}

#[test]
fn files_read_the_same_however_they_were_saved() {
    let text = "Version = 1\r\nRATE = 2.4G\r\nFrame-Bytes = \"4k\"\r\n\
                methods = [\"L1_LS\", \"Cancel\"]\r\n[Gains]\r\nLNA = 16\r\n";
    let expected = Job {
        rate: Some(2.4e9),
        frame_bytes: 4000,
        methods: vec![Method::L1Ls, Method::Cancel],
        gains: [("LNA".into(), 16.0)].into(),
        inner: None,
    };
    let file = tempfile::NamedTempFile::new().unwrap();
    for text in [
        text.to_owned(),
        format!("\u{feff}{text}"),
        text.replace('\n', ""),
        text.replace(' ', "\u{a0}"),
    ] {
        let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [text.into_bytes(), little, big] {
            std::fs::write(&file, bytes).unwrap();
            assert_eq!(load::<Job>(&file).unwrap(), expected);
        }
    }
}

#[test]
fn a_legacy_code_page_matters_only_in_values() {
    let job = |bytes| job(&decode(bytes).unwrap());
    assert_eq!(job(b"# 5 \xb5s\nrate = 1").unwrap().rate, Some(1.0));
    let said = job(b"\nrate = '5 \xb5s'").unwrap_err().to_string();
    assert!(said.contains("line 2: this value is not UTF-8"), "{said}");
}

#[test]
fn numbers_take_prefixes_quoted_or_not() {
    for text in ["20M", "20e6", "20_000_000", "0.02G", "20000k", "20MHz"] {
        assert_eq!(number(text).unwrap(), 20e6, "{text}");
        for line in [format!("rate = {text}"), format!("rate = '{text}'")] {
            assert_eq!(job(&line).unwrap().rate, Some(20e6), "{line}");
        }
    }
    assert_eq!(number("-433.92 MS/s").unwrap(), -433_920_000.0);
    for text in ["", "M", "20m", "nan", "inf", "1e999", "20 apples", "1e3k"] {
        assert!(number(text).is_err(), "{text}");
    }
}

#[test]
fn a_fault_gets_its_line_and_its_cure() {
    for (text, words) in [
        (
            "rate = 1M\n[inner]\nfrme_bytes = 1",
            "job.toml: line 3: unknown key `frme_bytes`; the nearest is `frame_bytes`",
        ),
        (
            "methods = [\n'cancl']",
            "line 2: unknown value `cancl`; the nearest is `cancel`",
        ),
        ("\nframe_bytes = 1.5", "line 2: `frame_bytes`: expected a"),
        ("frame_bytes = -1", "from 0 to 4294967295, found `-1`"),
        ("rate = nan", "not a number"),
        ("rate = 1\nRate = 2", "`rate` is given twice"),
        ("version = 2", "unknown version `2`"),
        ("\n\nrate = = 3", "line 3"),
    ] {
        assert!(refusal(text).contains(words), "{}", refusal(text));
    }
}

#[test]
fn limits_are_named() {
    assert!(refusal(&"#".repeat(MAX_BYTES + 1)).contains("1 MiB"));
    assert!(refusal(&format!("{}rate = 1", "inner.".repeat(20))).contains("16 levels"));
    assert!(job(&format!("rate = {}", "[".repeat(100_000))).is_err());
    let empty = tempfile::NamedTempFile::new().unwrap();
    let said = load::<Job>(&empty).unwrap_err().to_string();
    assert!(said.ends_with("the file is empty"));
}

#[test]
fn names_are_taken_as_people_type_them_but_numbers_keep_their_order() {
    let names = [
        "qpsk", "qam16", "qam64", "qam256", "wifi", "none", "3/4", "ldpc-3/4", "l1-ls",
    ];
    let choices = names.map(|name| (name, name));
    let meant = |text| choose("name", text, &choices);
    for (name, spellings) in [
        ("qam64", &["64-QAM", "64qam", "QAM 64", "qam_64"][..]),
        ("qpsk", &["4-QAM"]),
        (
            "wifi",
            &["Wi-Fi", "802.11", "IEEE 802.11a/g", "80211ac", "WLAN"],
        ),
        ("none", &["uncoded"]),
        ("ldpc-3/4", &["LDPC 3/4", "3/4-ldpc"]),
        ("l1-ls", &["L1LS"]),
    ] {
        for text in spellings {
            assert_eq!(meant(text).unwrap(), name, "{text}");
        }
    }
    for text in [
        "4/3",
        "34",
        "3.4",
        "46qam",
        "802.11b",
        "802.11ax",
        "qam64.toml",
        "./wifi",
        "",
    ] {
        assert!(meant(text).is_err(), "{text}");
    }
    let refusal = meant("65qam").unwrap_err().to_string();
    assert!(!refusal.contains("nearest is `qam256`"), "{refusal}");
}
