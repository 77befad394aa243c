//! Matching names loosely, and suggesting the one that was meant.

use crate::{Error, Result};

/// The value that `text` names, in any letter case and with `-` and `_` alike.
///
/// The error calls `text` an unknown `kind`, and gives the nearest name and all the others.
pub(crate) fn choose<T: Clone>(kind: &str, text: &str, choices: &[(&str, T)]) -> Result<T> {
    match choices.iter().find(|(name, _)| same(name, text.trim())) {
        Some((_, value)) => Ok(value.clone()),
        None => {
            let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
            Err(Error::setting(unknown(kind, text, &names)))
        }
    }
}

pub(super) fn fold(name: &str) -> String {
    name.to_ascii_lowercase().replace('-', "_")
}

pub(super) fn same(a: &str, b: &str) -> bool {
    a.len() == b.len() && fold(a) == fold(b)
}

pub(super) fn unknown(kind: &str, text: &str, valid: &[&str]) -> String {
    let typed = fold(&shortened(text));
    let likeness = |name: &str| strsim::jaro_winkler(&typed, &fold(name));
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
