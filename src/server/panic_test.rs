//! A test that runs itself as a child process, since what it checks is that the process ends.

use std::env;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::{Disk, Engine, Options};
use rustix::process::{Resource, Rlimit, Signal, setrlimit};

const NAME: &str = "server::panic_test::a_panic_on_a_shard_stops_the_process";
/// Set in the child, to its data folder.
const FOLDER: &str = "DIALBOOK_PANIC_FOLDER";

#[test]
fn a_panic_on_a_shard_stops_the_process() {
    if let Some(folder) = env::var_os(FOLDER) {
        return panic_on_a_shard(Disk::lock(folder.as_ref()).unwrap());
    }
    let folder = tempfile::tempdir().unwrap();
    let mut child = Command::new(env::current_exe().unwrap());
    let child = child.args([NAME, "--exact", "--nocapture"]).env(FOLDER, folder.path()).output().unwrap();
    let stderr = String::from_utf8_lossy(&child.stderr);
    assert_eq!(child.status.signal(), Some(Signal::ABORT.as_raw()), "{stderr}");
    assert!(stderr.contains("shard-1") && stderr.contains("a broken procedure"), "{stderr}");
}

/// Returns only if the process outlives the panic.
fn panic_on_a_shard(disk: Disk) {
    setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) }).unwrap();
    super::process::prepare();
    let options = Options { shards: 2, checkpoint_log_bytes: 1 << 20, busy_poll: Duration::ZERO };
    let engine = Engine::start(Arc::new(disk), dialbook_domain::schema(), &options).unwrap();
    let task = engine.handle().spawn::<(), _, _>(1, async |_| panic!("a broken procedure"));
    _ = tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(task);
}
