//! How a server is to be started.

use super::Placement;
use crate::contender::Contender;

/// The listeners and the settings matter only to dialbook.
#[derive(Clone, Debug)]
pub struct Setup {
    pub(super) contender: Contender,
    pub(super) placement: Placement,
    pub(super) listeners: &'static [&'static str],
    pub(super) settings: String,
}

impl Default for Setup {
    fn default() -> Self {
        Self::of(Contender::ThisBuild)
    }
}

impl Setup {
    /// On one core, with EPAP's PDBI and the default settings.
    pub fn of(contender: Contender) -> Self {
        Self { contender, placement: Placement::Pinned, listeners: &["epap_pdbi"], settings: String::new() }
    }

    pub fn contender(&self) -> Contender {
        self.contender
    }

    pub fn unpinned(self, shards: usize) -> Self {
        Self { placement: Placement::Unpinned { shards }, ..self }
    }

    /// With the listeners that have these sections in the settings. There must be at least one.
    pub fn listening(self, listeners: &'static [&'static str]) -> Self {
        Self { listeners, ..self }
    }

    /// With more sections of settings.
    pub fn with(self, settings: &str) -> Self {
        Self { settings: self.settings + settings, ..self }
    }

    /// So that all the processor time which the server takes is work.
    pub fn without_busy_polling(self) -> Self {
        self.with("[engine]\nbusy_poll_us = 0\n")
    }
}
