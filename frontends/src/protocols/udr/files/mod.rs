//! The `udr-xml` file format: a `<req>` a line.

mod export;
mod import;

pub use export::export;
pub use import::import;
