//! A table of settings in one flag: `key=value,key=value`.

use serde::de::DeserializeOwned;
use toml::de::DeTable;

use super::{fill, number, quoted};
use crate::{Error, Result};

/// Reads the pairs as the keys of a TOML table would be read. Names need no quotes.
pub(crate) fn pairs<T: DeserializeOwned>(text: &str) -> Result<T> {
    let mut table = toml::Table::new();
    for pair in text.split(',').filter(|pair| !pair.trim().is_empty()) {
        let Some((key, value)) = pair.split_once('=') else {
            return Err(Error::setting(format!(
                "write key=value, not {}",
                quoted(pair)
            )));
        };
        if table
            .insert(key.trim().into(), typed(value.trim()))
            .is_some()
        {
            return Err(Error::setting(format!("{} is given twice", quoted(key))));
        }
    }
    let text = table.to_string();
    let table = DeTable::parse(&text).map_err(|syntax| Error::setting(syntax.message()))?;
    fill(table).map_err(|fault| Error::setting(fault.to_string()))
}

/// As [`pairs`], but the first may be a bare value, which is then that of `key`.
pub(crate) fn pairs_after<T: DeserializeOwned>(key: &str, text: &str) -> Result<T> {
    match text.split(',').next() {
        Some(first) if !first.contains('=') => pairs(&format!("{key}={text}")),
        _ => pairs(text),
    }
}

fn typed(value: &str) -> toml::Value {
    match (
        value.to_lowercase().parse::<bool>(),
        value.parse::<i64>(),
        number(value),
    ) {
        (Ok(flag), ..) => flag.into(),
        (_, Ok(whole), _) => whole.into(),
        (.., Ok(number)) => number.into(),
        _ => value.into(),
    }
}
