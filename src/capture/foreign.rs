//! Containers that are known but not read, and how to get at their samples.

use std::path::Path;

use super::{name, unpack};

/// How far into a file [`describe`] looks.
pub(super) const REACH: usize = 1 << 16;

/// Bare packets have no magic.
const VITA_49: [&str; 6] = ["vrt", "vrl", "vita", "vita49", "v49", "difi"];

const KNOWN: [(&[u8], &str); 13] = [
    (
        b"\xfd7zXZ\0",
        "an xz file; unpack it with `xz -dc FILE > NEW`",
    ),
    (
        b"\x04\x22\x4d\x18",
        "an LZ4 file; unpack it with `lz4 -dc FILE > NEW`",
    ),
    (
        b"PK\x03\x04",
        "a zip file; unpack it with `unzip FILE`, and name the capture inside",
    ),
    (
        b"7z\xbc\xaf\x27\x1c",
        "a 7-Zip file; unpack it with `7z x FILE`, and name the capture inside",
    ),
    (b"fLaC", "a FLAC file; make it WAV with `flac -d FILE`"),
    (
        b"MATLAB ",
        "a MATLAB file; load it, and save the samples with `csvwrite(\"new.csv\", x(:))`",
    ),
    (
        b"\x89HDF\r\n",
        "an HDF5 file; load it with h5py, and save the samples with `np.save`",
    ),
    (
        b"IT++",
        "an IT++ file; load it with IT++'s `itload` for Octave, and save the samples with `csvwrite(\"new.csv\", x(:))`",
    ),
    (
        b"TDSm",
        "a LabVIEW TDMS file; load it with npTDMS, and save the samples with `np.save`",
    ),
    (
        b"BLUE",
        "a Midas BLUE file; export its samples as raw IQ or SigMF",
    ),
    (
        b"\xd4\xc3\xb2\xa1",
        "a pcap file, which holds packets; open it with Wireshark",
    ),
    (
        b"\x0a\x0d\x0d\x0a",
        "a pcapng file, which holds packets; open it with Wireshark",
    ),
    (
        b"version https://git-lfs",
        "a Git LFS pointer; run `git lfs pull`",
    ),
];

/// What the file is and what to do about it, if it is plainly not raw samples.
pub(super) fn describe(head: &[u8], path: &Path) -> Option<String> {
    let fixed = match head {
        // A level, then the digits of pi with which a block starts.
        [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, 0x26, ..] => {
            match name::extension(path).as_str() {
                "coco" => "URH's tar file in bzip2; unpack it with `tar xf FILE`",
                _ => "a bzip2 file; unpack it with `bzip2 -dc FILE > NEW`",
            }
        }
        _ if head.starts_with(b"VRLP") || VITA_49.contains(&name::extension(path).as_str()) => {
            "VITA 49 packets, which have headers among them; export the samples as raw IQ or SigMF"
        }
        _ if head.starts_with(b"{TYPE:") => return Some(rohde_and_schwarz(head)),
        _ if unpack::has_magic(head) => {
            "a file compressed twice, over the limit of one layer; unpack it once"
        }
        _ => KNOWN.iter().find(|(magic, _)| head.starts_with(magic))?.1,
    };
    Some(fixed.into())
}

/// The samples of a `.wv` file are the 16-bit pairs in its last tag, `{WAVEFORM-length:#...}`.
fn rohde_and_schwarz(head: &[u8]) -> String {
    let after = |from: usize, mark: &[u8]| {
        let mut places = head[from..].windows(mark.len());
        Some(from + places.position(|place| place == mark)? + mark.len())
    };
    let cure = match after(0, b"{WAVEFORM-").and_then(|tag| after(tag, b"#")) {
        Some(start) => format!(
            "take them out with `tail -c +{} FILE > new.cs16`",
            start + 1
        ),
        None => "export them as plain IQ with its maker's ARB Toolbox".into(),
    };
    format!("a Rohde & Schwarz waveform file that wraps them; {cure}")
}
