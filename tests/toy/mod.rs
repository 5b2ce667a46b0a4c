//! The `[toy]` listener: a client sends a line with an IMEI, and is told whether that handset is on the block list.

use std::convert::Infallible;
use std::sync::Arc;

use dialbook_domain::network::{EquipmentCheck, EquipmentStatus};
use dialbook_engine::{Executed, KeySet, Procedure, Txn, Unwritable};
use dialbook_frontends::base::{Follower, Live};
use dialbook_frontends::protocols::Protocol;
use dialbook_frontends::registries::write_transaction::WriteTransaction;
use dialbook_frontends::registries::{Equipment, ServerContext};
use dialbook_frontends::session::{self, Conditions, Driver, Encoded, Fallback, Request};
use dialbook_frontends::transport::{Listener, ListenerKind};

const MAX_LINE_BYTES: usize = 64;

#[derive(Clone, serde::Deserialize)]
pub struct Settings {
    blocked: Option<String>,
}

pub struct Service {
    equipment: Arc<Equipment>,
    settings: Live<Settings>,
}

impl Protocol for Service {
    type Settings = Settings;

    const LISTENER: ListenerKind = ListenerKind::new("toy", 7777);
    const DEFAULTS: &str = include_str!("defaults.toml");

    async fn serve(listener: Listener, server: ServerContext, settings: Live<Settings>) -> Infallible {
        session::serve_streams(listener, Self { equipment: server.equipment, settings }).await
    }
}

impl session::Service for Service {
    type Session = Session;

    const DEFAULT_MAX_CONNECTIONS: usize = 100;

    fn open(self: Arc<Self>, _: Conditions) -> Session {
        Session { equipment: self.equipment.clone(), settings: self.settings.follow(), taken: 0 }
    }
}

pub struct IsBlocked(EquipmentCheck);

impl Procedure for IsBlocked {
    type Context = Equipment;
    type Output = bool;
    type Error = Unwritable;

    fn declare_keys(&self, _: &Equipment, key_set: &mut KeySet) {
        self.0.declare_keys(key_set);
    }

    fn run(&self, equipment: &Equipment, txn: &mut Txn<'_>) -> Result<bool, Unwritable> {
        Ok(equipment.directory.equipment_status(txn, self.0) == Some(EquipmentStatus::Blocked))
    }
}

pub struct TryAgain;

impl Fallback for TryAgain {
    fn encode(&self, _: Unwritable, out: &mut Vec<u8>) {
        out.extend_from_slice(b"try again\n");
    }
}

pub struct Session {
    equipment: Arc<Equipment>,
    settings: Follower<Settings>,
    /// How much of the input has been decoded.
    taken: usize,
}

pub struct NoImei;

impl session::Session for Session {
    type Procedure = IsBlocked;
    type Ticket<'input> = ();
    type Command<'input> = NoImei;
    type Fallback = TryAgain;
    type Writes = Box<WriteTransaction>;

    fn refresh(&mut self, _: &mut [u8], _: &Driver<Self>) {
        self.settings.refresh();
    }

    fn decode<'input>(&mut self, input: &'input [u8], _: &mut Driver<Self>) -> Option<Request<'input, Self>> {
        let rest = &input[self.taken..];
        let line = &rest[..rest.iter().position(|&byte| byte == b'\n')?];
        self.taken += line.len() + 1;
        Some(match EquipmentCheck::parse(line.trim_ascii(), None) {
            Some(check) => Request::Batched(IsBlocked(check), ()),
            None => Request::Alone(NoImei),
        })
    }

    fn compact(&mut self, input: &mut Vec<u8>, driver: &mut Driver<Self>) {
        input.drain(..std::mem::take(&mut self.taken));
        if input.len() > MAX_LINE_BYTES {
            driver.close();
        }
    }

    fn context(&mut self, _: &IsBlocked) -> &Equipment {
        &self.equipment
    }

    fn encode(
        &mut self,
        _: &mut IsBlocked,
        (): &mut (),
        executed: &mut Executed<IsBlocked>,
        driver: &mut Driver<Self>,
    ) -> Encoded {
        let (code, answer) = match executed.result {
            Ok(true) => (0, self.settings.blocked.as_deref().unwrap_or("blocked")),
            Ok(false) => (0, "clear"),
            Err(_) => (1, "try again"),
        };
        driver.replies.reply(code, |out| out.extend(answer.bytes().chain(*b"\n")), || TryAgain);
        Encoded::Done
    }

    async fn perform(&mut self, NoImei: Self::Command<'_>, driver: &mut Driver<Self>) {
        driver.replies.reply(2, |out| out.extend_from_slice(b"no IMEI\n"), || TryAgain);
    }
}
