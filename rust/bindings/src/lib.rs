//! The extension module `cme_rs._core`. It converts, releases the GIL and checks signals.

mod job;
mod model;

#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use crate::model::{Model, independent_hypergraph, regular_hypergraph, uniforms};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const MAX_SPINS: usize = cme_core::limits::MAX_SPINS;
}
