//! The `excluded` file, which only a node that is fenced or has been removed has.
//!
//! The log can't record either, because the node learns of both from its peers' reports. Without the file, it would
//! serve again after a restart until it reached one of those peers.

use dialbook_wal::{Error, Folder};

use super::hard_state::HardState;
use crate::replication::options::NodeId;

const NAME: &str = "excluded";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exclusion {
    Removed,
    FencedBy(NodeId),
}

impl Exclusion {
    /// Ignores a file that was written for another incarnation or epoch.
    pub(super) fn read(folder: &dyn Folder, hard_state: &HardState) -> Result<Option<Self>, Error> {
        let text = dialbook_wal::read_text(folder, NAME)?.unwrap_or_default();
        Ok(match text.trim_end().strip_prefix(&subject(hard_state)) {
            Some("removed") => Some(Self::Removed),
            Some(cause) => cause.strip_prefix("fenced by node ").and_then(|id| id.parse().ok()).map(Self::FencedBy),
            None => None,
        })
    }

    pub(super) fn write(exclusion: Option<Self>, folder: &dyn Folder, hard_state: &HardState) -> Result<(), Error> {
        let cause = match exclusion {
            Some(Self::Removed) => "removed".into(),
            Some(Self::FencedBy(id)) => format!("fenced by node {id}"),
            None => {
                let failed = |cause| Error::Io { action: "remove", path: folder.path().join(NAME), cause };
                return folder.remove(NAME).map_err(failed).and_then(|()| folder.sync().map_err(failed));
            }
        };
        dialbook_wal::write_text(folder, NAME, &format!("{}{cause}\n", subject(hard_state)))
    }
}

fn subject(hard_state: &HardState) -> String {
    format!("incarnation {} of epoch {}: ", hard_state.incarnation, hard_state.epoch_id)
}
