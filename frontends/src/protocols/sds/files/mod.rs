//! The file formats of the `routing` registry.

pub mod csv;
mod delimited;
mod export;
mod import;
mod outline;
mod sections;
pub mod xml;

pub use delimited::DELIMITERS;
pub use export::{export_csv, export_xml};
pub use import::{Syntax, import};
pub use outline::{Outline, SectionFilter};
pub use sections::{DataType, of_csv_header, of_file as of_file_name};
