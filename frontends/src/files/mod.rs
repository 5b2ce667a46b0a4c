//! What imports and exports of every format share.
//!
//! The `dialbook import` program reads the file, and sends it to the admin listener in batches of whole lines. The
//! server loads a batch and reports on it, and the program writes the log. An export is written by the server from a
//! snapshot, and streamed.

mod format;
mod import_file;
mod import_log;
mod loader;
mod options;
mod output;
mod report;
mod text_file;

pub use format::Format;
pub use import_file::{ImportFile, Part};
pub use import_log::{ImportLog, Totals};
pub use loader::{Delivery, Importer, Loaded, is_comment, load};
pub use options::{Delimiter, Options};
pub use output::Output;
pub use report::{BatchReport, Cause, LineFailure};
pub use text_file::{Batch, MAX_BATCH_BYTES, TextFile, numbered_lines};
