//! Matching names loosely, and suggesting the one that was meant.

use crate::{Error, Result};

/// What else people call a name.
const SYNONYMS: [(&str, &[&str]); 3] = [
    ("wifi", &["wlan", "802.11"]),
    ("qpsk", &["qam4"]),
    ("none", &["off", "uncoded"]),
];

/// The value that `text` names, in [any spelling](position).
///
/// The error calls `text` an unknown `kind`, and gives the nearest name and all the others.
pub(crate) fn choose<T: Clone>(kind: &str, text: &str, choices: &[(&str, T)]) -> Result<T> {
    let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
    match position(text, &names) {
        Some(index) => Ok(choices[index].1.clone()),
        None => Err(Error::setting(unknown(kind, text, &names))),
    }
}

/// Which of `names` is meant. Letter case does not count, nor do spaces and dashes, nor the side
/// on which a number stands: `64-QAM` is `qam64`.
pub(super) fn position(text: &str, names: &[&str]) -> Option<usize> {
    let exact = names.iter().position(|name| same(name, text.trim()));
    exact.or_else(|| {
        let typed = essence(text);
        // An amendment's letters, as in IEEE 802.11g, all name the one waveform.
        let amended = |letters: &str| letters.chars().all(|c| "acgnp/".contains(c));
        let typed = match typed.trim_start_matches("ieee").split_once("802") {
            Some((letters, ".11" | "11")) if amended(letters) => "802.11".into(),
            _ => typed,
        };
        let synonym = SYNONYMS.iter().find(|entry| entry.1.contains(&&*typed));
        let find = |wanted: &str| names.iter().position(|name| essence(name) == wanted);
        find(&typed).or_else(|| find(synonym?.0))
    })
}

/// The letters in lower case, and then the numbers with the marks between their digits.
fn essence(text: &str) -> String {
    let text = text.to_ascii_lowercase().replace([' ', '-', '_'], "");
    let (mut letters, mut numbers, mut in_number) = (String::new(), String::new(), false);
    for c in text.chars() {
        in_number = c.is_ascii_digit() || in_number && !c.is_alphabetic();
        if in_number {
            &mut numbers
        } else {
            &mut letters
        }
        .push(c);
    }
    letters + &numbers
}

pub(super) fn fold(name: &str) -> String {
    name.to_ascii_lowercase().replace('-', "_")
}

pub(super) fn same(a: &str, b: &str) -> bool {
    a.len() == b.len() && fold(a) == fold(b)
}

pub(super) fn unknown(kind: &str, text: &str, valid: &[&str]) -> String {
    let typed = essence(&shortened(text));
    let likeness = |name: &str| strsim::jaro_winkler(&typed, &essence(name));
    let nearest = valid
        .iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    let problem = format!("unknown {kind} {}", quoted(text));
    match nearest {
        Some(name) => format!(
            "{problem}; the nearest is `{name}` (valid: {})",
            valid.join(", ")
        ),
        None => problem,
    }
}

/// A user's text, made fit for a one-line message.
pub(crate) fn quoted(text: &str) -> String {
    format!("`{}`", shortened(text).replace(char::is_control, "?"))
}

fn shortened(text: &str) -> String {
    const LONGEST: usize = 60;
    match text.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}
