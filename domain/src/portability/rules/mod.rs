//! What each update does. A rule may write first and refuse afterwards: the engine undoes it.

pub(super) mod blocks;
pub(super) mod dns;
pub(super) mod entities;
pub(super) mod equipment;
pub(super) mod imsis;
mod substitution;
