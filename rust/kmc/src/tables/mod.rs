//! Tabulated rates, and the records by which attempts find them.

pub mod decide;
mod rates;
pub mod records;
mod sites;

pub use rates::{Rates, SplitRates};
pub use sites::Sites;
