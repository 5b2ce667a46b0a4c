//! Injecting faults, and clearing them.

use std::rc::Rc;
use std::time::Duration;

use dialbook_engine::testkit::scheduler::{one_in, random};

use super::server::Server;
use super::setup::{LAST_NODE, millis};
use super::world::World;
use crate::replication::NodeId;
use crate::replication::runtime::executor::{self, with_machine};
use crate::replication::runtime::network::{self, Route};

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    PowerCut,
    /// In the middle of one of the next few operations on its disk.
    PowerCutSoon,
    PowerCutOfAll,
    Kill,
    /// A kill or a power cut, and a start at once.
    Restart,
    CleanStop,
    Isolation,
    /// The nodes are split in two at random.
    Partition,
    /// It can't call one other node, which may still call it.
    CutRoute,
    Delay(Duration),
    SlowDisk(Duration),
    DiskStall(Duration),
    /// With room for so many more bytes.
    FullDisk(usize),
    /// The process stands still, and its machine's clocks run on.
    Pause(Duration),
    /// Its timers stand still too.
    Suspend(Duration),
    ClockJump(Duration),
}

impl Fault {
    pub fn random() -> Self {
        let faults = [
            Self::PowerCut,
            Self::PowerCutSoon,
            Self::PowerCutSoon,
            if one_in(2) { Self::PowerCutOfAll } else { Self::CleanStop },
            Self::Kill,
            Self::Restart,
            Self::Isolation,
            Self::Partition,
            Self::CutRoute,
            Self::Delay(millis(20..=600)),
            Self::SlowDisk(millis(20..=400)),
            Self::DiskStall(millis(500..=5000)),
            Self::FullDisk(if one_in(2) { 0 } else { random().usize(..20_000) }),
            Self::Pause(millis(200..=4000)),
            Self::Suspend(millis(200..=4000)),
            Self::ClockJump(millis(100..=20_000)),
        ];
        random().choice(faults).expect("there are faults")
    }

    fn kind(self) -> &'static str {
        match self {
            Self::PowerCut | Self::PowerCutSoon | Self::PowerCutOfAll => "power cuts",
            Self::Kill | Self::Restart | Self::CleanStop => "kills, restarts and stops",
            Self::Isolation | Self::Partition | Self::CutRoute => "partitions",
            Self::Delay(_) => "delays",
            Self::SlowDisk(_) | Self::DiskStall(_) => "slow disks",
            Self::FullDisk(_) => "full disks",
            Self::Pause(_) | Self::Suspend(_) => "pauses and suspends",
            Self::ClockJump(_) => "clock jumps",
        }
    }
}

pub fn cut_routes(is_cut: impl Fn(Route) -> bool) {
    let machines = || 1..=LAST_NODE as usize;
    let routes = machines().flat_map(|caller| machines().map(move |called| Route { caller, called }));
    network::change(|network| network.cut.extend(routes.filter(|&route| is_cut(route))));
}

impl World {
    pub fn inject(&self, fault: Fault, server: &Rc<Server>) {
        tracing::info!("{fault:?} at node {}", server.id);
        self.count(fault.kind());
        let (machine, now) = (server.machine(), executor::now());
        match fault {
            Fault::PowerCut => server.cut_power(),
            Fault::PowerCutSoon => server.disk().crash_after(random().u32(..12)),
            Fault::PowerCutOfAll => self.servers().iter().for_each(|server| server.cut_power()),
            Fault::Kill => server.kill(),
            Fault::Restart => {
                if one_in(2) {
                    server.kill()
                } else {
                    server.cut_power()
                }
                server.start(&self.setup);
            }
            Fault::CleanStop => server.stop(),
            Fault::Isolation => cut_routes(|route| route.touches(machine)),
            Fault::Partition => {
                let sides = random().u32(..);
                cut_routes(|route| (sides >> route.caller ^ sides >> route.called) & 1 == 1);
            }
            Fault::CutRoute => {
                let called = self.any_server().machine();
                cut_routes(|route| route == Route { caller: machine, called });
            }
            Fault::Delay(delay) => network::change(|network| _ = network.delays.insert(machine, delay)),
            Fault::SlowDisk(sync_time) => with_machine(machine, |it| it.sync_time = sync_time),
            Fault::DiskStall(stall) => with_machine(machine, |it| it.disk_stall = stall),
            Fault::FullDisk(free_bytes) => server.fill_disk(free_bytes),
            Fault::Pause(duration) => with_machine(machine, |it| it.frozen_until = it.frozen_until.max(now) + duration),
            Fault::Suspend(duration) => with_machine(machine, |it| {
                it.frozen_until = it.frozen_until.max(now) + duration;
                it.suspended_for += duration;
            }),
            Fault::ClockJump(jump) => {
                self.checker.lock().note_clock_jump();
                with_machine(machine, |it| it.clock_offset += jump);
            }
        }
    }

    /// It starts again at once, on an empty folder.
    pub fn wipe(&self, server: &Rc<Server>) {
        tracing::info!("wiping node {}", server.id);
        self.count("wiped folders");
        server.wipe();
        self.checker.lock().note_empty_folder(server.id);
        server.start(&self.setup);
    }

    /// Returns once all nodes but the `except` are running and can reach each other. Those keep their faults.
    pub async fn clear_faults(&self, except: &[NodeId]) {
        tracing::info!("clearing all faults but those of {except:?}");
        let servers = Vec::from_iter(self.servers().into_iter().filter(|server| !except.contains(&server.id)));
        for server in &servers {
            with_machine(server.machine(), |it| (it.sync_time, it.disk_stall) = (self.setup.sync_time, Duration::ZERO));
        }
        network::change(|network| {
            network.cut.retain(|route| except.iter().any(|&id| route.touches(id as usize)));
            network.delays.clear();
        });
        let thawed = servers.iter().map(|server| executor::unblocked_at(server.machine())).max().unwrap_or_default();
        let are_running = || {
            for server in &servers {
                server.disk().make_room();
                server.start(&self.setup);
            }
            executor::now() > thawed && servers.iter().all(|server| server.is_sound())
        };
        self.expect("start", Duration::from_secs(60), are_running).await;
    }
}
