use super::*;

/// Eighths, which every spelling holds exactly.
fn values() -> Vec<C32> {
    let eighth = |x: f32| (x * 8.0).round() / 8.0;
    let rounded = |x: &C32| C32::new(eighth(x.re), eighth(x.im));
    noise(600, 2.0).iter().map(rounded).collect()
}

fn table(row: impl Fn(usize, f32, f32) -> String) -> String {
    let rows = values().into_iter().enumerate();
    rows.map(|(n, x)| row(n, x.re, x.im)).collect()
}

#[test]
fn tables_are_read_as_people_save_them() {
    let csv = table(|_, i, q| format!("{i},{q}\r\n"));
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = [
        format!("\u{feff}I,Q\r\n{csv}\r\n,\r\n"),
        format!("Run 7\nRate,20000000\n\n# a comment\n\"real\",\"imag\"\n{csv}"),
        format!("0,1\n{}", table(|_, i, q| format!("{i:?},{q:?}\n"))),
        format!("Q (V);I (V)\n{}", table(|_, i, q| format!("{q};{i}\n"))),
        format!(",0,1\n{}", table(|n, i, q| format!("{n},{i},{q}\n"))),
        format!(
            "i,q,power\n{}",
            table(|_, i, q| format!("{i},{q},{}\n", i * i))
        ),
        table(|n, i, q| format!("12:00:{n},{i},{q}\n")),
        table(|_, i, q| format!("{i};{q};\n").replace('.', ",")),
        table(|_, i, q| format!("\"{i}\",\"{q}\"\n").replace('.', ",")),
        table(|_, i, q| format!("  {i:>9e}   {q:>9e}\r")),
        table(|_, i, q| format!("{i}\t{q}\n").replace('-', "\u{2212}")),
        table(|_, i, q| format!("{i}, {q}\n")),
        table(|_, i, q| format!("{i}{q:+}i\n")),
        table(|_, i, q| format!("{i}{q:+}i,")),
        table(|_, i, q| format!("{i} {q:+}i\n")),
        table(|_, i, q| format!("{i} + {q}i\n").replace("+ -", "- ")),
        table(|_, i, q| format!(" ({i:e}{q:+e}j)\n")),
        table(|n, i, q| format!("{n},({i}{q:+}j)\n")),
        table(|_, i, q| format!("({i},{q})\n")),
    ];
    let wide: [Vec<u8>; 2] = [utf16(&texts[0]), utf16(&csv)];
    for bytes in texts.map(String::into_bytes).into_iter().chain(wide) {
        let start = String::from_utf8_lossy(&bytes[..60]).into_owned();
        for name in ["a.csv", "a.dat"] {
            let (samples, found) = Folder::new().read(name, &bytes);
            assert!(samples == values(), "{start}");
            assert_eq!((found.container, found.warnings), (Container::Text, vec![]));
        }
    }
}

#[test]
fn an_ambiguous_table_is_refused_with_its_cure() {
    let folder = Folder::new();
    let in_turn = table(|_, i, q| format!("{i}\n{q}\n"));
    for (text, cure) in [
        (in_turn.clone(), "take turns"),
        (table(|n, i, _| format!("{n},{i}\n")), "only rises"),
        (table(|_, i, q| format!("{i},{q},{i},{q}\n")), "4 columns"),
        (
            format!("mag,phase\n{}", table(|_, i, q| format!("{i},{q}\n"))),
            "phase",
        ),
        ("1,234;-987\n12;2,047\n".repeat(9), "thousands"),
        ("Dear reader,\n".repeat(9), "no table"),
    ] {
        assert!(folder.refusal("a.txt", text).contains(cure), "{cure}");
    }
    let options = ReadOptions {
        format: Some(Format::CF32),
        ..ReadOptions::default()
    };
    let (samples, _) = read_all(folder.put("a.txt", in_turn), &options).unwrap();
    assert_eq!(samples, values());
}

#[test]
fn a_bad_first_row_is_not_silently_taken_for_titles() {
    let text = format!("I,Q\nn/a,0.5\n{}", "0.25,-0.5\n".repeat(20));
    let (samples, description) = Folder::new().read("a.csv", text);
    assert_eq!(samples.len(), 20);
    assert!(description.warnings[0].contains("above line 3"));
}

#[test]
fn a_bad_row_is_named_unless_it_is_the_last() {
    let (folder, rows) = (Folder::new(), table(|_, i, q| format!("{i},{q}\r\n")));
    let (samples, found) = folder.read("a.csv", format!("{rows}0.5"));
    assert!(samples == values() && found.warnings[0].contains("last line"));
    let path = folder.put("b.csv", format!("{rows}0.5,oops\r\n{rows}"));
    let error = read_all(path, &ReadOptions::default()).unwrap_err();
    assert!(
        error.to_string().contains("line 601 holds `oops`"),
        "{error}"
    );
}
