use super::*;

fn chunk(id: &[u8; 4], body: &[u8]) -> Vec<u8> {
    let pad = &[0][..body.len() % 2];
    [id, &(body.len() as u32).to_le_bytes(), body, pad].concat()
}

fn fmt(tag: u16, channels: u16, bits: u16) -> Vec<u8> {
    let words = [tag, channels, 48_000, 0, 0, 0, channels * bits / 8, bits];
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn riff(chunks: &[&[u8]]) -> Vec<u8> {
    chunk(b"RIFF", &[b"WAVE", &chunks.concat()[..]].concat())
}

#[test]
fn every_encoding_is_read_plain_or_extensible() {
    let signal = noise(300, 0.2);
    for (tag, name) in [
        (1, "cu8"),
        (1, "cs16"),
        (1, "cs24"),
        (1, "cs32"),
        (3, "cf32"),
        (3, "cf64"),
    ] {
        let format: Format = name.parse().unwrap();
        let bits = 8 * format.width() as u16;
        let extension = [&[22, 0, 0, 0, 3, 0, 0, 0, tag as u8][..], &[0; 15]].concat();
        for fmt in [
            fmt(tag, 2, bits),
            [fmt(0xfffe, 2, bits), extension].concat(),
        ] {
            let file = riff(&[
                &chunk(b"fmt ", &fmt),
                &chunk(b"data", &encode(format, &signal)),
            ]);
            let (samples, found) = Folder::new().read("really-wav.pcm", file);
            assert_eq!((found.format, found.tuning.rate), (format, Some(48e3)));
            assert_eq!(samples.len(), signal.len());
            assert!(
                samples
                    .iter()
                    .zip(&signal)
                    .all(|(a, b)| (a - b).norm() < 0.006)
            );
        }
    }
}

#[test]
fn stray_chunks_are_walked_on_either_side_of_the_data() {
    let (bytes, samples) = codes(200);
    let (fmt, data) = (chunk(b"fmt ", &fmt(1, 2, 16)), chunk(b"data", &bytes));
    let auxi = chunk(
        b"auxi",
        &[&[0; 32][..], &7_100_000u32.to_le_bytes()].concat(),
    );
    let junk = chunk(b"JUNK", b"odd");
    let unpadded = &junk[..junk.len() - 1];
    for file in [
        riff(&[&junk, &fmt, &auxi, &data]),
        riff(&[&fmt, unpadded, &data, &junk, &auxi]),
        riff(&[&auxi, &data, &fmt]),
    ] {
        let (read, found) = Folder::new().read("a.wav", file);
        assert_eq!(
            (read, found.tuning.frequency),
            (samples.clone(), Some(7.1e6))
        );
        assert_eq!(found.warnings, [""; 0]);
    }
}

#[test]
fn a_wrong_length_falls_back_to_the_end_of_a_file_or_a_pipe() {
    let (bytes, samples) = codes(200);
    for length in [0, 40, 4000, u32::MAX] {
        let fmt = chunk(b"fmt ", &fmt(1, 2, 16));
        let file = riff(&[&fmt, b"data", &length.to_le_bytes(), &bytes]);
        let (read, found) = Folder::new().read("a.wav", &file);
        assert_eq!(read, samples, "{length}");
        assert!(found.warnings[0].contains("length is wrong"));
        #[cfg(unix)]
        {
            let (mut writer, path, _guard) = pipe();
            std::io::Write::write_all(&mut writer, &file).unwrap();
            let reader = Reader::open(path, &ReadOptions::default()).unwrap();
            drop(writer);
            assert_eq!(drain(reader, 64).unwrap().0, samples, "{length}");
        }
    }
}

#[test]
fn a_capture_past_4_gib_becomes_rf64() {
    let count = (1 << 30) + 5;
    let header = super::super::wav::Header::new(Format::CS16, Some(20e6)).unwrap();
    let (folder, header) = (Folder::new(), header.bytes(Some(count)));
    assert!(header.starts_with(b"RF64"));
    let path = folder.put("sparse.wav", &header);
    let file = std::fs::File::options().write(true).open(&path).unwrap();
    file.set_len(header.len() as u64 + 4 * count).unwrap();
    let reader = Reader::open(path, &ReadOptions::default()).unwrap();
    assert_eq!(reader.description().samples, Some(count));
    assert_eq!(reader.description().warnings, [""; 0]);
}

#[test]
fn unusable_files_are_refused_with_the_reason() {
    let (folder, data) = (Folder::new(), chunk(b"data", &codes(50).0));
    let with = |fmt: Vec<u8>| riff(&[&chunk(b"fmt ", &fmt), &data]);
    for (file, words) in [
        (with(fmt(1, 1, 16)), "IQ needs two"),
        (with(fmt(7, 2, 8)), "encoding 7"),
        (with(vec![1, 0]), "cut short"),
        (riff(&[&data]), "no `fmt` chunk"),
        (riff(&[&chunk(b"JUNK", b"").repeat(2000)]), "limit of 1024"),
        (
            riff(&[&chunk(b"fmt ", &fmt(1, 2, 16)), &chunk(b"data", b"")]),
            "empty",
        ),
    ] {
        let said = folder.refusal("a.wav", file);
        assert!(said.contains(words), "{said}");
    }
}
