//! What operators use: the admin listener, the work that needs no tool, and the demo.

pub mod admin;
pub mod demo;
pub mod unattended;
