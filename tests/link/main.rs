//! Whole links through the library: transmitter, channel and receiver.

// `compensate::Receiver` is the first release's, and these tests keep it working.
#![allow(deprecated)]

mod bench;
mod captures;
mod compensated;
mod hostile;
mod interference;
mod masked;
mod mixes;
mod modern;
mod plain;
mod stored;
