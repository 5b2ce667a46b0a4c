//! A scratch folder with settings and data, on which one server after another can be started.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;

use tempfile::TempDir;

use super::{Server, dialbook};

pub struct Site {
    /// Shared with the servers, so that the folder outlives them all.
    folder: Arc<TempDir>,
    settings: BTreeMap<String, String>,
}

impl Site {
    /// A site with the PDBI and admin listeners.
    pub fn new() -> Self {
        Self::with_listeners(["epap_pdbi", "admin"])
    }

    /// A site whose listeners are on loopback, at ports that the kernel chooses.
    pub fn with_listeners<'a>(listeners: impl IntoIterator<Item = &'a str>) -> Self {
        let mut site = Self { folder: Arc::new(TempDir::with_prefix("dialbook-").unwrap()), settings: BTreeMap::new() };
        for listener in listeners {
            site.set(&format!("{listener}.listen"), r#""127.0.0.1:0""#);
        }
        site
    }

    /// Gives a dotted key a TOML value, from the next start on.
    pub fn set(&mut self, key: &str, value: impl Display) -> &mut Self {
        self.settings.insert(key.to_owned(), value.to_string());
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn data(&self) -> PathBuf {
        self.path("data")
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::write(&path, contents).unwrap();
        path
    }

    /// `dialbook serve` with these settings, run from the scratch folder, and not yet told where its data is.
    pub fn serve_without_data(&self) -> Command {
        let settings: String = self.settings.iter().map(|(key, value)| format!("{key} = {value}\n")).collect();
        let mut command = dialbook();
        command.current_dir(self.folder.path()).arg("serve").arg("--config").arg(self.write("dialbook.toml", settings));
        command
    }

    pub fn serve(&self, shards: usize) -> Command {
        let mut command = self.serve_without_data();
        command.arg("--data").arg(self.data()).args(["--shards", &shards.to_string()]);
        command
    }

    #[track_caller]
    pub fn start(&self, shards: usize) -> Server {
        self.launch(&mut self.serve(shards))
    }

    /// Runs a `serve` command until it is ready.
    #[track_caller]
    pub fn launch(&self, command: &mut Command) -> Server {
        Server::launch(command, Arc::clone(&self.folder))
    }
}
