//! What a node does by itself in each role, and on command.

pub mod bootstrap;
pub mod commands;
pub mod election;
pub mod full_disk;
pub mod leader;
pub mod lifecycle;
pub mod membership;
pub mod removal;
pub mod step_down;
pub mod switchover;
