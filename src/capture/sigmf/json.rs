//! JSON read within fixed limits.
//!
//! A parsed tree can be a hundred times the size of its text. Annotations, which are the bulk of
//! large metadata and are not needed, are checked and dropped; the rest is counted.

use std::cell::Cell;
use std::fmt;
use std::io::{self, BufReader, Read};

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use super::MENDED_BYTES;
use crate::settings;

const MAX_DEPTH: usize = 32;
const MAX_VALUES: usize = 500_000;

pub(super) fn parse(bytes: &[u8]) -> Result<Value, String> {
    let text = settings::decode(bytes)?;
    if text.trim().is_empty() {
        return Err("the metadata is empty".into());
    }
    let text = without_non_finite(&text);
    read(serde_json::Deserializer::from_str(&text), &Cell::new(0))
}

/// For metadata that is long because of its annotations. Each of those may be as long as all the rest.
pub(super) fn parse_long(file: impl Read) -> Result<Value, String> {
    struct Counted<'a, R>(R, &'a Cell<u64>);
    impl<R: Read> Read for Counted<'_, R> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            let count = self.0.read(buffer)?;
            match self.1.replace(self.1.get() + count as u64) < MENDED_BYTES {
                true => Ok(count),
                false => Err(io::Error::other(format!(
                    "over the limit of {} MiB outside the annotations",
                    MENDED_BYTES >> 20
                ))),
            }
        }
    }
    let bytes = Cell::new(0);
    read(
        serde_json::Deserializer::from_reader(Counted(BufReader::new(file), &bytes)),
        &bytes,
    )
}

fn read<'de>(
    mut json: serde_json::Deserializer<impl serde_json::de::Read<'de>>,
    bytes: &Cell<u64>,
) -> Result<Value, String> {
    let root = Bounded {
        depth: 0,
        kept: Some(&Cell::new(0)),
        bytes,
    };
    let value = root.deserialize(&mut json);
    value
        .and_then(|value| json.end().map(|()| value))
        .map_err(|error| format!("unusable SigMF metadata: {error}"))
}

/// Python writes `NaN` and `Infinity` bare, which is not JSON. They become `null`.
fn without_non_finite(mut text: &str) -> String {
    let (mut plain, mut in_string) = (String::with_capacity(text.len()), false);
    while let Some(at) = text.find(['"', '\\', 'N', 'I', '-']) {
        let (before, rest) = text.split_at(at);
        plain.push_str(before);
        let words = ["NaN", "Infinity", "-Infinity"].into_iter();
        let mut after_word = words.filter_map(|word| rest.strip_prefix(word));
        if !in_string && let Some(after) = after_word.next() {
            plain.push_str("null");
            text = after;
        } else {
            let escaped = rest.starts_with("\\\"") || rest.starts_with("\\\\");
            in_string ^= rest.starts_with('"');
            let (mark, after) = rest.split_at(1 + usize::from(escaped));
            plain.push_str(mark);
            text = after;
        }
    }
    plain + text
}

#[derive(Clone, Copy)]
struct Bounded<'a> {
    depth: usize,
    /// The count of values in the tree, or `None` inside a part that is dropped.
    kept: Option<&'a Cell<usize>>,
    /// The bytes read, without the items of lists that were dropped.
    bytes: &'a Cell<u64>,
}

impl Bounded<'_> {
    fn inner(self, keep: bool) -> Self {
        Self {
            depth: self.depth + 1,
            kept: self.kept.filter(|_| keep),
            ..self
        }
    }
}

impl<'de> DeserializeSeed<'de> for Bounded<'_> {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<Value, D::Error> {
        let problem = if self.depth > MAX_DEPTH {
            format!("nested deeper than the limit of {MAX_DEPTH} levels")
        } else if self
            .kept
            .is_some_and(|kept| kept.replace(kept.get() + 1) >= MAX_VALUES)
        {
            format!("more than the limit of {MAX_VALUES} values outside the annotations")
        } else {
            return json.deserialize_any(self);
        };
        Err(de::Error::custom(problem))
    }
}

macro_rules! leaves {
    ($($visit:ident $type:ty),*) => {$(
        fn $visit<E>(self, leaf: $type) -> Result<Value, E> {
            Ok(leaf.into())
        }
    )*};
}

impl<'de> Visitor<'de> for Bounded<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    leaves!(visit_bool bool, visit_i64 i64, visit_u64 u64, visit_f64 f64, visit_str &str);

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let (mut list, before) = (Vec::new(), self.bytes.get());
        while let Some(item) = items.next_element_seed(self.inner(true))? {
            match self.kept {
                Some(_) => list.push(item),
                None => self.bytes.set(before),
            }
        }
        Ok(list.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        let mut object = Map::new();
        while let Some(key) = entries.next_key::<String>()? {
            let inner = self.inner(key != "annotations");
            let value = entries.next_value_seed(inner)?;
            object.extend(inner.kept.map(|_| (key, value)));
        }
        Ok(object.into())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn pythons_non_finite_numbers_read_as_null_outside_strings() {
        let json = super::parse(br#"[NaN, "\\", -Infinity, "NaN \" Infinity", -1]"#);
        let expected = serde_json::json!([null, "\\", null, "NaN \" Infinity", -1]);
        assert_eq!(json, Ok(expected));
    }
}
