//! From a configuration to a running flowgraph.

pub(crate) mod config;
mod isolate;

pub(crate) use isolate::isolate_runtime;
