//! Shards, the coordinator, levels, group commit and checkpoints.
