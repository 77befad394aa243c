//! The real binary and blocks, through libSoapySDR, against real drivers over stand-ins for
//! their vendor libraries, and against a simulated driver.

mod blocks;
mod channels;
mod faults;
mod gain;
mod limits;
mod manual;
mod receive;
mod recipe;
#[allow(dead_code, reason = "shared with the tests of the other commands")]
#[path = "../cli/scratch.rs"]
mod scratch;
mod simulator;
mod station;
mod television;
#[allow(dead_code, reason = "shared with the tests of the other commands")]
#[path = "../cli/transcript.rs"]
mod transcript;
mod transmit;
mod usrp;
