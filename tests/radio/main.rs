//! The real binary and blocks, through libSoapySDR, against a simulated driver.

mod blocks;
mod limits;
mod receive;
#[allow(dead_code, reason = "shared with the tests of the other commands")]
#[path = "../cli/scratch.rs"]
mod scratch;
mod simulator;
mod station;
mod transmit;
