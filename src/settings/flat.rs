//! One flat table of keys, shared out among several groups of settings.

use std::str::FromStr;

use serde::de::{DeserializeOwned, Deserializer, Error as _, Visitor};
use serde::forward_to_deserialize_any;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::names::{same, unknown};
use super::{Fault, fill};
use crate::{Error, Result};

/// TOML lines such as `rate = "20M"`. Serde's own `flatten` would lose the loose matching of
/// names and numbers, and would not refuse unknown keys.
pub(crate) struct Flat<'a> {
    left: DeTable<'a>,
    known: Vec<&'static str>,
}

impl<'a> Flat<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        let table = DeTable::parse(text).map_err(|syntax| Error::setting(syntax.message()))?;
        Ok(Self {
            left: table.into_inner(),
            known: Vec::new(),
        })
    }

    /// Fills a `T` from the keys that are its fields.
    pub fn take<T: DeserializeOwned>(&mut self) -> Result<T> {
        let first = self.known.len();
        // This always fails, once it has the names.
        let _ = T::deserialize(FieldNames(&mut self.known));
        let fields = &self.known[first..];
        let (own, left) = std::mem::take(&mut self.left)
            .into_iter()
            .partition(|(key, _)| fields.iter().any(|field| same(field, key.get_ref())));
        self.left = left;
        fill(Spanned::new(0..0, own), 1).map_err(|fault| Error::setting(fault.to_string()))
    }

    /// Takes `key` if it holds text as its flag would, or a list of such texts.
    pub fn take_texts<T: FromStr<Err = Error>>(&mut self, key: &str) -> Result<Option<Vec<T>>> {
        let items = match self.left.get(key) {
            None => return Ok(None),
            Some(value) => match value.get_ref() {
                DeValue::Array(items) => &items[..],
                _ => std::slice::from_ref(value),
            },
        };
        let texts: Option<Vec<_>> = items.iter().map(|item| item.get_ref().as_str()).collect();
        let Some(texts) = texts else {
            return Ok(None);
        };
        let values = texts.into_iter().map(str::parse).collect::<Result<_>>();
        self.left.remove(key);
        values
            .map(Some)
            .map_err(|error| Error::setting(format!("'{key}': {error}")))
    }

    /// Fails if a key was not taken.
    pub fn finish(self) -> Result<()> {
        match self.left.keys().next() {
            Some(key) => Err(Error::setting(unknown("key", key.get_ref(), &self.known))),
            None => Ok(()),
        }
    }
}

/// Asks a struct for the names of its fields.
struct FieldNames<'a>(&'a mut Vec<&'static str>);

impl<'de> Deserializer<'de> for FieldNames<'_> {
    type Error = Fault;

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Fault> {
        self.0.extend(fields);
        self.deserialize_any(visitor)
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Fault> {
        Err(Fault::custom("there are no values"))
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option
        unit unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}
