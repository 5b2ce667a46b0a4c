//! What imports and exports of every format share.
//!
//! The `dialbook import` program reads the file, and sends it to the admin listener in batches of whole lines. The
//! server loads a batch and reports on it, and the program writes the log. An export is written by the server from a
//! snapshot, and streamed.
//!
//! | module | job |
//! | --- | --- |
//! | `format`, `options` | What a file format is made of, and what a user can ask of it. |
//! | `delimited`, `sheet`, `cell` | From lines of text or a workbook to cells, and from a cell to what it stands for. |
//! | `detection`, `import_file`, `part` | From a file to the batches to load. |
//! | `loader`, `mode` | Loading a batch. |
//! | `report`, `import_log` | The result of each line. |

pub(crate) mod cell;
pub(crate) mod delimited;
mod detection;
mod format;
mod import_file;
mod import_log;
mod loader;
mod mode;
mod options;
mod output;
mod part;
mod report;
pub(crate) mod sheet;

pub use crate::base::encoding::without_mark;
pub use crate::base::text_file::{Batch, MAX_BATCH_BYTES, TextFile, numbered_lines};
pub use crate::telemetry::jobs::{Cause, FailedLine};
pub use detection::{Formats, NameMatch};
pub use format::{FileFormat, Format};
use import_file::read_lines;
pub use import_file::{ImportFile, count_lines, for_each_batch};
pub use import_log::{ImportLog, Totals, is_final_log};
pub use loader::{ImportBatch, Importer, LoadError, Loaded, congestion_pause, is_comment, load, log_changes};
pub use mode::{DryRunState, ImportMode, OffsetUpdate};
pub use options::{DataType, Delimiter, DryRun, Options};
pub use output::Output;
pub(crate) use part::MAX_COPIED_BYTES;
pub use part::{Outcome, Part, Source};
pub use report::{BatchReport, LineFailure};
