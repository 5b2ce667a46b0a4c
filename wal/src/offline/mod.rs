//! Copying, checking and remaking folders. Nothing here writes to the folder that it reads.

mod backup;
mod bootstrap;
mod label;
mod read_only;
mod verification;

pub use backup::{Backup, Part, is_backup_file, store_part};
pub use bootstrap::bootstrap;
pub use read_only::ReadOnlyDisk;
pub use verification::{Checksums, MAX_FAULTS, Verification};
