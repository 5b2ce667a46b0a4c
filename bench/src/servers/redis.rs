//! Redis and Valkey, with every write synced before its reply and their defaults otherwise.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::{Result, ensure};

use super::{Folder, Machine, Process, Running, Setup, free_address};

pub(super) fn start(machine: &Machine, setup: &Setup, data: Folder) -> Result<Running> {
    let address = free_address()?;
    let mut command = machine.server_cores(setup.placement).command(machine.program(setup.contender)?);
    command.args(["--bind", &address.ip().to_string(), "--port", &address.port().to_string()]);
    command.args(["--appendonly", "yes", "--appendfsync", "always", "--dir"]).arg(data.path());
    let process = Process::spawn(setup.contender.name(), &mut command)?;
    // Watching the log, and not sending PING, leaves the server undisturbed while it loads.
    process.wait_for(|| process.output().contains("Ready to accept connections").then_some(()))?;
    Ok(Running { process, data, address, client_cores: machine.client_cores(setup.placement) })
}

/// A primary and then its replicas, which have all joined it.
pub fn start_replicated(machine: &Machine, setup: &Setup, count: usize) -> Result<Vec<Running>> {
    let nodes = (0..count).map(|_| start(machine, setup, machine.folder()?)).collect::<Result<Vec<_>>>()?;
    let primary = &nodes[0];
    ask(primary.address, "CONFIG SET repl-diskless-sync-delay 0")?;
    for replica in &nodes[1..] {
        ask(replica.address, &format!("REPLICAOF {} {}", primary.address.ip(), primary.address.port()))?;
    }
    primary.process.wait_for(|| {
        std::thread::sleep(Duration::from_millis(50));
        (ask(primary.address, "INFO replication").ok()?.matches("state=online").count() == count - 1).then_some(())
    })?;
    // A replica counts as online for up to a second before writes reach it, which would spoil a short round.
    ask(primary.address, "SET joined 1")?;
    for replica in &nodes[1..] {
        replica.process.wait_for(|| ask(replica.address, "EXISTS joined").ok().filter(|reply| reply == ":1\r\n"))?;
    }
    nodes.iter().try_for_each(wait_until_idle)?;
    Ok(nodes)
}

/// Turns the whole log into a snapshot, which loads faster than commands replay.
pub(super) fn rewrite_log(server: &Running) -> Result<()> {
    wait_until_idle(server)?;
    let reply = ask(server.address, "BGREWRITEAOF")?;
    ensure!(reply.starts_with('+'), "the server would not rewrite its log: {reply}");
    wait_until_idle(server)
}

fn wait_until_idle(server: &Running) -> Result<()> {
    let signs = ["aof_rewrite_in_progress:0", "aof_rewrite_scheduled:0", "rdb_bgsave_in_progress:0"];
    server.process.wait_for(|| {
        std::thread::sleep(Duration::from_millis(50));
        let info = ask(server.address, "INFO persistence").ok()?;
        signs.iter().all(|sign| info.contains(sign)).then_some(())
    })
}

/// The reply to a command that is answered by a line or by one string.
fn ask(address: SocketAddr, command: &str) -> Result<String> {
    let mut stream = TcpStream::connect(address)?;
    stream.set_read_timeout(Some(Duration::from_secs(60)))?;
    stream.write_all(format!("{command}\r\n").as_bytes())?;
    let (mut reader, mut reply) = (BufReader::new(stream), String::new());
    reader.read_line(&mut reply)?;
    if let Some(len) = reply.strip_prefix('$') {
        reader.take(len.trim().parse()?).read_to_string(&mut reply)?;
    }
    Ok(reply)
}
