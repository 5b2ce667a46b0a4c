//! The write-ahead log and checkpoint files.
