//! `unclip._native`. The Python half checks and converts arrays, and writes keywords as TOML.

mod link;
mod python;
mod signals;
mod symbols;

#[pyo3::pymodule(name = "_native")]
mod native {
    #[pymodule_export]
    use super::link::{Receiver, Transmitter};
    #[pymodule_export]
    use super::signals::{impair, read, repair};
    #[pymodule_export]
    use super::symbols::{Compensator, Demodulator, Grid};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
