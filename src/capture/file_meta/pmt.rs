//! As much of GNU Radio's serialised polymorphic types as its file headers need.
//!
//! A value is a tag byte and a big-endian body. A dictionary is a list of (key, value) pairs.

const MAX_DEPTH: usize = 32;

const TRUE: u8 = 0x00;
const FALSE: u8 = 0x01;
const SYMBOL: u8 = 0x02;
const INT32: u8 = 0x03;
const DOUBLE: u8 = 0x04;
const COMPLEX: u8 = 0x05;
const NULL: u8 = 0x06;
const PAIR: u8 = 0x07;
const VECTOR: u8 = 0x08;
/// Before version 3.9, a dictionary's cells were plain pairs.
const DICT: u8 = 0x09;
const UNIFORM_VECTOR: u8 = 0x0a;
const UINT64: u8 = 0x0b;
const TUPLE: u8 = 0x0c;
const INT64: u8 = 0x0d;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Value {
    /// Booleans are 0 and 1.
    Number(f64),
    /// Whole seconds, and their fraction.
    Time(f64, f64),
    Other,
}

pub(super) fn starts_dictionary(bytes: &[u8]) -> bool {
    matches!(bytes, [DICT | PAIR, PAIR, SYMBOL, 0, ..])
}

/// The bytes that are not parsed yet.
pub(super) struct Parser<'a>(pub &'a [u8]);

impl<'a> Parser<'a> {
    /// Shows `visit` each entry of one dictionary. `None` if that is damaged or cut short.
    pub fn dictionary(&mut self, mut visit: impl FnMut(&[u8], Value)) -> Option<()> {
        while self.integer(1)? != u64::from(NULL) {
            (self.take(2)? == [PAIR, SYMBOL]).then_some(())?;
            let length = self.integer(2)?;
            visit(self.take(length)?, self.value(0)?);
        }
        Some(())
    }

    fn value(&mut self, depth: usize) -> Option<Value> {
        (depth < MAX_DEPTH).then_some(())?;
        let mut tag = self.integer(1)? as u8;
        // A list is a pair of its head and its tail, so its length is no depth.
        while matches!(tag, PAIR | DICT) {
            self.value(depth + 1)?;
            tag = self.integer(1)? as u8;
        }
        let skipped = match tag {
            TRUE | FALSE => return Some(Value::Number((tag == TRUE).into())),
            INT32 => return Some(Value::Number((self.integer(4)? as i32).into())),
            INT64 => return Some(Value::Number(self.integer(8)? as i64 as f64)),
            UINT64 => return Some(Value::Number(self.integer(8)? as f64)),
            DOUBLE => return Some(Value::Number(f64::from_bits(self.integer(8)?))),
            VECTOR | TUPLE => return self.tuple(depth),
            NULL => 0,
            COMPLEX => 16,
            SYMBOL => self.integer(2)?,
            UNIFORM_VECTOR => {
                // Unsigned and signed integers of each size, two floats, and two complex floats.
                const SIZES: [u64; 12] = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16];
                let size = SIZES.get(self.integer(1)? as usize & 0x7f)?;
                let (count, padding) = (self.integer(4)?, self.integer(1)?);
                padding + count * size
            }
            _ => return None,
        };
        self.take(skipped).map(|_| Value::Other)
    }

    fn tuple(&mut self, depth: usize) -> Option<Value> {
        let (count, mut last_two) = (self.integer(4)?, [Value::Other; 2]);
        for _ in 0..count {
            last_two = [last_two[1], self.value(depth + 1)?];
        }
        Some(match (count, last_two) {
            (2, [Value::Number(whole), Value::Number(fraction)]) => Value::Time(whole, fraction),
            _ => Value::Other,
        })
    }

    fn integer(&mut self, bytes: u64) -> Option<u64> {
        let bytes = self.take(bytes)?.iter();
        Some(bytes.fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    fn take(&mut self, count: u64) -> Option<&'a [u8]> {
        self.0.split_off(..usize::try_from(count).ok()?)
    }
}
