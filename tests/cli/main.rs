//! Tests of the `unclip` binary, run as a user would run it.

mod field;
mod fit_pa;
mod formats;
mod inspect;
mod iq;
mod methods;
#[cfg(not(feature = "soapy"))]
mod no_radios;
mod repair;
mod scratch;
mod sweep;
mod usage;

use scratch::Scratch;
