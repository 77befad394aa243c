//! Tests of the `unclip` binary, run as a user would run it.

mod advice;
mod air;
mod datagrams;
mod field;
mod fit_pa;
mod formats;
mod inspect;
mod iq;
mod losses;
mod manual;
mod methods;
mod misread;
#[cfg(not(feature = "soapy"))]
mod no_radios;
mod outputs;
mod redundancy;
mod repair;
mod round_trip;
mod run_files;
mod saturation;
mod scratch;
mod station;
mod streaming;
mod survey;
mod sweep;
mod television;
mod terminal;
mod transcript;
mod usage;
