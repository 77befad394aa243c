//! Tests of the `unclip` binary, run as a user would run it.

mod fit_pa;
mod methods;
mod scratch;
mod sweep;
mod usage;

use scratch::Scratch;
