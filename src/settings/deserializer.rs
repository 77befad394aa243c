//! A forgiving `serde` deserializer over parsed TOML that remembers where each fault lies.

use std::fmt::Display;

use serde::de::value::{MapAccessDeserializer, StrDeserializer};
use serde::de::{self, DeserializeSeed, Deserializer, Error as _, Visitor};
use serde::forward_to_deserialize_any;
use toml::Spanned;
use toml::de::{DeString, DeTable, DeValue};

use super::names::{fold, position, same, unknown};
use super::pairs::as_table;
use super::{number, quoted};

type Value<'a> = &'a Spanned<DeValue<'a>>;
type Names = &'static [&'static str];

/// What is wrong, and at which byte of the text.
#[derive(Debug, thiserror::Error)]
#[error("{problem}")]
pub(super) struct Fault {
    problem: String,
    pub offset: Option<usize>,
}

impl Fault {
    pub fn new(problem: impl Display, offset: Option<usize>) -> Self {
        let problem = problem.to_string();
        Self { problem, offset }
    }

    /// Places the fault, unless something further in already has.
    fn at(mut self, offset: usize) -> Self {
        self.offset.get_or_insert(offset);
        self
    }

    fn in_value_of(self, key: &str, offset: usize) -> Self {
        match self.offset {
            Some(_) => self,
            None => Self::new(format!("{}: {self}", quoted(key)), Some(offset)),
        }
    }
}

impl de::Error for Fault {
    fn custom<T: Display>(problem: T) -> Self {
        Self::new(problem, None)
    }

    fn unknown_field(key: &str, valid: Names) -> Self {
        Self::custom(unknown("key", key, valid))
    }

    fn unknown_variant(name: &str, valid: Names) -> Self {
        Self::custom(unknown("value", name, valid))
    }

    fn missing_field(key: &'static str) -> Self {
        Self::custom(format!("the key `{key}` is missing"))
    }

    fn duplicate_field(key: &'static str) -> Self {
        Self::custom(format!("the key `{key}` is given twice"))
    }
}

/// One TOML value.
#[derive(Clone, Copy)]
pub(super) struct Node<'a>(pub Value<'a>);

impl Node<'_> {
    pub fn describe(self) -> String {
        match self.0.get_ref() {
            DeValue::String(text) => quoted(text),
            DeValue::Integer(digits) => quoted(&digits.to_string()),
            DeValue::Float(digits) => quoted(digits.as_str()),
            DeValue::Boolean(flag) => format!("`{flag}`"),
            DeValue::Datetime(_) => "a date".into(),
            DeValue::Array(_) => "a list".into(),
            DeValue::Table(_) => "a table".into(),
        }
    }

    fn expected(self, what: &str) -> Fault {
        Fault::custom(format!("expected {what}, found {}", self.describe()))
    }

    fn real(self) -> Result<f64, Fault> {
        match self.0.get_ref() {
            DeValue::Integer(_) => Ok(self.whole()? as f64),
            DeValue::Float(digits) => number(digits.as_str()).map_err(Fault::custom),
            DeValue::String(text) => number(text).map_err(Fault::custom),
            _ => Err(self.expected("a number")),
        }
    }

    fn whole(self) -> Result<i128, Fault> {
        if let DeValue::Integer(digits) = self.0.get_ref() {
            return i128::from_str_radix(digits.as_str(), digits.radix())
                .map_err(|_| self.expected("a smaller number"));
        }
        match self.real()? {
            real if real.fract() == 0.0 => Ok(real as i128),
            _ => Err(self.expected("a whole number")),
        }
    }
}

macro_rules! whole_numbers {
    ($($method:ident $visit:ident $type:ty),*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
            let range = || format!("a whole number from {} to {}", <$type>::MIN, <$type>::MAX);
            visitor.$visit(self.whole()?.try_into().map_err(|_| self.expected(&range()))?)
        }
    )*};
}

impl<'de> Deserializer<'de> for Node<'_> {
    type Error = Fault;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        match self.0.get_ref() {
            DeValue::String(text) => visitor.visit_str(text),
            DeValue::Integer(_) => self.deserialize_i64(visitor),
            DeValue::Float(_) => self.deserialize_f64(visitor),
            DeValue::Boolean(flag) => visitor.visit_bool(*flag),
            DeValue::Datetime(date) => visitor.visit_string(date.to_string()),
            DeValue::Array(items) => visit_items(items, visitor),
            DeValue::Table(table) => visitor.visit_map(entries(table, &[])),
        }
    }

    whole_numbers! {
        deserialize_i8 visit_i8 i8, deserialize_i16 visit_i16 i16,
        deserialize_i32 visit_i32 i32, deserialize_i64 visit_i64 i64,
        deserialize_u8 visit_u8 u8, deserialize_u16 visit_u16 u16,
        deserialize_u32 visit_u32 u32, deserialize_u64 visit_u64 u64
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        match self.real()? as f32 {
            real if real.is_finite() => visitor.visit_f32(real),
            _ => Err(self.expected("a smaller number")),
        }
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_f64(self.real()?)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Fault> {
        visitor.visit_newtype_struct(self)
    }

    /// A lone value stands for a list of one.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        match self.0.get_ref() {
            DeValue::Array(items) => visit_items(items, visitor),
            _ => visit_items(std::slice::from_ref(self.0), visitor),
        }
    }

    /// A struct that is renamed `key=` also takes its flag's text, or a bare number for that key.
    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: Names,
        visitor: V,
    ) -> Result<V::Value, Fault> {
        let (key, text) = match (self.0.get_ref(), name.strip_suffix('=')) {
            (DeValue::Table(table), _) => return visitor.visit_map(entries(table, fields)),
            (_, None) => return Err(self.expected("a table")),
            (DeValue::String(text), key) => (key, text.to_string()),
            (_, key) => (key, self.real()?.to_string()),
        };
        let lines = as_table(key, &text).map_err(Fault::custom)?;
        let table = DeTable::parse(&lines).map_err(|syntax| Fault::custom(syntax.message()))?;
        // A fault's place is in those lines, not in the file.
        (visitor.visit_map(entries(table.get_ref(), fields))).map_err(Fault::custom)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        variants: Names,
        visitor: V,
    ) -> Result<V::Value, Fault> {
        match self.0.get_ref() {
            DeValue::String(name) => {
                let name = position(name, variants).map_or(&**name, |index| variants[index]);
                visitor.visit_enum(StrDeserializer::new(name))
            }
            DeValue::Table(table) if table.len() == 1 => {
                visitor.visit_enum(MapAccessDeserializer::new(entries(table, variants)))
            }
            _ => Err(self.expected(&format!("one of {}", variants.join(", ")))),
        }
    }

    forward_to_deserialize_any! {
        bool char str string bytes byte_buf unit unit_struct tuple tuple_struct map identifier
        ignored_any
    }
}

fn spelling(typed: &str, valid: Names) -> Option<&'static str> {
    valid.iter().copied().find(|name| same(name, typed))
}

fn visit_items<'de, V: Visitor<'de>>(
    items: &[Spanned<DeValue<'_>>],
    visitor: V,
) -> Result<V::Value, Fault> {
    let mut rest = Items(items.iter());
    let value = visitor.visit_seq(&mut rest)?;
    match rest.0.len() {
        0 => Ok(value),
        extra => Err(Fault::custom(format!(
            "expected {} values, found {}",
            items.len() - extra,
            items.len()
        ))),
    }
}

struct Items<'a>(std::slice::Iter<'a, Spanned<DeValue<'a>>>);

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = Fault;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Fault> {
        let read = |item: Value<'_>| {
            seed.deserialize(Node(item))
                .map_err(|fault| fault.at(item.span().start))
        };
        self.0.next().map(read).transpose()
    }
}

struct Entries<'a> {
    rest: toml::map::Iter<'a, Spanned<DeString<'a>>, Spanned<DeValue<'a>>>,
    current: Option<(&'a Spanned<DeString<'a>>, Value<'a>)>,
    valid: Names,
}

fn entries<'a>(table: &'a DeTable<'a>, valid: Names) -> Entries<'a> {
    Entries {
        rest: table.iter(),
        current: None,
        valid,
    }
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = Fault;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Fault> {
        self.current = self.rest.next();
        let Some((key, _)) = self.current else {
            return Ok(None);
        };
        seed.deserialize(Key(key.get_ref(), self.valid))
            .map(Some)
            .map_err(|fault| fault.at(key.span().start))
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Fault> {
        let (key, value) = self
            .current
            .ok_or_else(|| Fault::custom("a value has no key"))?;
        seed.deserialize(Node(value))
            .map_err(|fault| fault.in_value_of(key.get_ref(), key.span().start))
    }
}

/// A field's name matches loosely. The keys of a free-form map are kept as typed.
struct Key<'a>(&'a str, Names);

impl<'de> Deserializer<'de> for Key<'_> {
    type Error = Fault;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_str(self.0)
    }

    fn deserialize_identifier<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        match spelling(self.0, self.1) {
            Some(name) => visitor.visit_str(name),
            None if self.1.is_empty() => visitor.visit_str(&fold(self.0)),
            None => visitor.visit_str(self.0),
        }
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map struct enum ignored_any
    }
}
