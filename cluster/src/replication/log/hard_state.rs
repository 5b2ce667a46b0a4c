//! The `cluster` file: the node's identity and Raft's hard state. Backups omit it, so a restored copy never votes.

use dialbook_wal::Folder;

use crate::replication::error::Error;
use crate::replication::options::NodeId;
use crate::replication::types::{Incarnation, Vote, random_id};

const NAME: &str = "cluster";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HardState {
    pub node: NodeId,
    pub incarnation: Incarnation,
    /// The id of the epoch that the data belongs to. Zero for a standalone server's data, or for no data.
    pub epoch_id: u64,
    pub vote: Vote,
    /// A snapshot is being installed, and the data is unusable until that completes.
    pub is_replacing: bool,
}

impl HardState {
    pub fn new(node: NodeId) -> Self {
        Self { node, incarnation: random_id(), epoch_id: 0, vote: Vote::default(), is_replacing: false }
    }

    pub fn read(folder: &dyn Folder) -> Result<Option<Self>, dialbook_wal::Error> {
        let damaged = || dialbook_wal::Error::Damaged {
            path: folder.path().join(NAME),
            offset: 0,
            problem: "it fails its checksum".into(),
        };
        dialbook_wal::read_text(folder, NAME)?.map(|text| Self::parse(&text).ok_or_else(damaged)).transpose()
    }

    pub fn write(&self, folder: &dyn Folder) -> Result<(), dialbook_wal::Error> {
        dialbook_wal::write_text(folder, NAME, &self.text())
    }

    fn text(&self) -> String {
        let Self { node, incarnation, epoch_id, vote: Vote { leader_id, committed }, is_replacing } = self;
        let (term, choice) = (leader_id.term, leader_id.voted_for.map_or("none".into(), |id| id.to_string()));
        let lines = format!(
            "dialbook cluster member\nnode {node}\nincarnation {incarnation}\nepoch {epoch_id}\n\
             term {term}\nvote {choice}\nelected {committed}\nreplacing {is_replacing}\n"
        );
        format!("{lines}checksum {}\n", crc32fast::hash(lines.as_bytes()))
    }

    fn parse(text: &str) -> Option<Self> {
        let field = |key| text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(' '));
        let number = |key| field(key)?.parse().ok();
        let leader_id = openraft::LeaderId { term: number("term")?, voted_for: number("vote") };
        let hard_state = Self {
            node: number("node")?,
            incarnation: number("incarnation")?,
            epoch_id: number("epoch")?,
            vote: Vote { leader_id, committed: field("elected")?.parse().ok()? },
            is_replacing: field("replacing")?.parse().ok()?,
        };
        (hard_state.text() == text).then_some(hard_state)
    }
}

/// Refuses to run a cluster member's data directory standalone, which would make a second active server.
pub fn check_is_standalone(folder: &dyn Folder) -> Result<(), Error> {
    match HardState::read(folder)? {
        Some(hard_state) if hard_state.epoch_id != 0 || hard_state.is_replacing => Err(Error::NotStandalone),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_read_as_written_or_not_at_all() {
        let voted = HardState { epoch_id: 77, vote: Vote::new_committed(5, 2), ..HardState::new(3) };
        for hard_state in [HardState::new(1), voted] {
            assert_eq!(HardState::parse(&hard_state.text()), Some(hard_state));
        }
        assert_eq!(HardState::parse(&voted.text().replace("term 5", "term 4")), None);
    }
}
