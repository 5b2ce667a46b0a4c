//! The `excluded` file, which only a node that is fenced or has been removed has.
//!
//! Its log can't say so, since it learns of both from other nodes' reports. Without the file, it would answer again
//! after a restart until one of those is in reach.

use dialbook_wal::{Error, Folder};

use super::ballot::Ballot;
use crate::replication::NodeId;

const NAME: &str = "excluded";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exclusion {
    Removed,
    FencedBy(NodeId),
}

impl Exclusion {
    /// One that is about other data than the folder now has counts for nothing.
    pub(super) fn read(folder: &dyn Folder, ballot: &Ballot) -> Result<Option<Self>, Error> {
        let text = dialbook_wal::read_text(folder, NAME)?.unwrap_or_default();
        Ok(match text.trim_end().strip_prefix(&subject(ballot)) {
            Some("removed") => Some(Self::Removed),
            Some(cause) => cause.strip_prefix("fenced by node ").and_then(|id| id.parse().ok()).map(Self::FencedBy),
            None => None,
        })
    }

    pub(super) fn write(exclusion: Option<Self>, folder: &dyn Folder, ballot: &Ballot) -> Result<(), Error> {
        let cause = match exclusion {
            Some(Self::Removed) => "removed".into(),
            Some(Self::FencedBy(id)) => format!("fenced by node {id}"),
            None => {
                let failed = |cause| Error::Io { action: "remove", path: folder.path().join(NAME), cause };
                return folder.remove(NAME).map_err(failed).and_then(|()| folder.sync().map_err(failed));
            }
        };
        dialbook_wal::write_text(folder, NAME, &format!("{}{cause}\n", subject(ballot)))
    }
}

fn subject(ballot: &Ballot) -> String {
    format!("incarnation {} of epoch {}: ", ballot.incarnation, ballot.epoch_id)
}
