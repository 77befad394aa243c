//! Whole links through the library: transmitter, channel and receiver.

mod bench;
mod captures;
mod compensated;
mod hostile;
mod modern;
mod plain;
mod stored;
