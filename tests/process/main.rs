//! Tests of the whole process, for what a transcript cannot say: crashes, races, exact bytes, signals and files.

mod bad_disk;
mod blocking;
mod cluster;
mod data_folder;
mod files;
mod folders;
mod isolation;
mod kill;
mod load_generator;
mod long_work;
mod network;
mod numbering_plan;
mod open_transactions;
mod operating;
mod overload;
mod packaging;
mod pipelining;
mod pool_network;
mod races;
mod real_clients;
mod saved_files;
mod sds;
mod shell;
mod slow_clients;
mod start;
mod stop;
#[path = "../support/mod.rs"]
mod support;
mod tables;
mod threads;
mod tls;
mod udr_clients;
mod udr_data;
mod udr_races;
mod unattended;

use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::os::fd::OwnedFd;

use rustix::net::{self, AddressFamily, SocketFlags, SocketType};

/// The `n`th of a million DNs, in ascending order. Shards keep neighbouring numbers together, so these lie far apart.
fn dn(n: usize) -> String {
    format!("44{n:06}0000")
}

/// A retrieval of every [`dn`].
const ALL_DNS: &str = "rtrv_sub(bdn 440000000000, edn 449999999999)";

/// A loopback address that refuses connections. The socket keeps the port from other tests' servers.
fn vacant_address() -> (SocketAddr, OwnedFd) {
    let socket = net::socket_with(AddressFamily::INET, SocketType::STREAM, SocketFlags::CLOEXEC, None).unwrap();
    net::bind(&socket, &SocketAddrV4::new(Ipv4Addr::LOCALHOST, 0)).unwrap();
    (net::getsockname(&socket).unwrap().try_into().unwrap(), socket)
}
