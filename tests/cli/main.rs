//! Tests of the `unclip` binary, run as a user would run it.

mod methods;
mod scratch;
mod usage;

use scratch::Scratch;
