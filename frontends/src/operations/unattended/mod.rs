//! Imports and exports that the server carries out by itself, with no tool connected.
//!
//! | module | job |
//! | --- | --- |
//! | `workers` | The threads that do it, and their stop. |
//! | `loader` | Taking a part of a file to the shards. |
//! | `watched` | The folder whose files are imported as they arrive. |
//! | `uploaded` | A file that came through the admin API. |
//! | `exports` | The exports that are written on a schedule. |

mod exports;
mod loader;
mod settings;
pub(crate) mod uploaded;
mod watched;
mod workers;

use std::io;

pub(crate) use loader::write_blocker;
pub use settings::Settings;
pub use workers::Workers;

use crate::base::Live;
use crate::registries::ServerContext;

/// Both threads start even if they have nothing to do, since a reload may give them something.
pub fn start(server: &ServerContext, workers: &Workers, settings: &Live<Settings>) -> io::Result<()> {
    for (name, run) in [("watched-folder", watched::run as fn(&_, _, &_)), ("export-schedule", exports::run)] {
        let (own, settings) = (server.clone(), settings.follow());
        workers.spawn(name, move |stop| run(&own, settings, stop))?;
    }
    Ok(())
}
