//! A table of settings in one flag: `key=value,key=value`.

use serde::de::DeserializeOwned;
use toml::de::DeTable;

use super::{fill, number, quoted};
use crate::{Error, Result};

/// Reads the pairs as the keys of a TOML table would be read. Names need no quotes.
pub(crate) fn pairs<T: DeserializeOwned>(text: &str) -> Result<T> {
    read(&as_table(None, text)?)
}

/// As [`pairs`], but the first may be a bare value, which is then that of `key`.
pub(crate) fn pairs_after<T: DeserializeOwned>(key: &str, text: &str) -> Result<T> {
    read(&as_table(Some(key), text)?)
}

fn read<T: DeserializeOwned>(lines: &str) -> Result<T> {
    let table = DeTable::parse(lines).map_err(|syntax| Error::setting(syntax.message()))?;
    fill(table, 1).map_err(|fault| Error::setting(fault.to_string()))
}

/// The pairs as lines of TOML. A bare value that comes first is that of the key `bare`, if there is one.
pub(super) fn as_table(bare: Option<&str>, text: &str) -> Result<String> {
    let (mut table, pairs) = (toml::Table::new(), text.split(',').enumerate());
    for (index, pair) in
        pairs.filter(|(index, pair)| !pair.trim().is_empty() || (*index == 0 && bare.is_some()))
    {
        let first = bare.filter(|_| index == 0).map(|key| (key, pair));
        let Some((key, value)) = pair.split_once('=').or(first) else {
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
    Ok(table.to_string())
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
