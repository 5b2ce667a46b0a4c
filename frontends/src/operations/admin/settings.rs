//! The keys of `[admin]` beyond those that every listener has.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};

use aws_lc_rs::digest::{SHA256, digest};
use serde::Deserialize;
use subtle::ConstantTimeEq;

use super::LISTENER;
use crate::transport::ListenerSettings;

#[derive(Clone, Default, Deserialize)]
pub struct Settings {
    token: Option<String>,
    token_file: Option<PathBuf>,
}

impl Settings {
    /// Reads the token's file, which starts from `folder`, and makes sure that the listener has a token if it needs one.
    pub fn complete(&mut self, listener: &ListenerSettings, folder: &Path) -> Result<(), String> {
        if listener.refuses_standby() {
            return Err("admin.on_standby can't be \"refuse\": probes and `dialbook cluster` need every node".into());
        }
        if let Some(path) = self.token_file.take().map(|path| folder.join(path)) {
            let unreadable = |error| format!("admin.token_file: cannot read {}: {error}", path.display());
            if self.token.replace(crate::base::read_text(&path).map_err(unreadable)?.trim().into()).is_some() {
                return Err("admin has both a token and a token_file".into());
            }
        }
        if self.token.as_ref().is_some_and(|it| it.is_empty() || !it.bytes().all(|byte| byte.is_ascii_graphic())) {
            return Err("admin.token must be one or more visible ASCII characters, without spaces".into());
        }
        // An address that is none is reported when it is bound.
        let mut addresses = LISTENER.address(listener).to_socket_addrs().into_iter().flatten();
        match addresses.find(|&address| !self.may_serve(address)) {
            Some(address) => Err(format!("admin.token or admin.token_file is needed, as {address} is not on loopback")),
            None => Ok(()),
        }
    }

    pub fn may_serve(&self, address: SocketAddr) -> bool {
        self.has_token() || address.ip().to_canonical().is_loopback()
    }

    pub(super) fn has_token(&self) -> bool {
        self.token.is_some()
    }

    /// The time taken tells nothing of the token, not even its length.
    pub(super) fn is_token(&self, offered: &[u8]) -> bool {
        let is_same = |own: &String| digest(&SHA256, own.as_bytes()).as_ref().ct_eq(digest(&SHA256, offered).as_ref());
        self.token.as_ref().is_some_and(|own| is_same(own).into())
    }
}
