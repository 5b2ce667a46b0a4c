//! The secret that servers share.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use aws_lc_rs::hmac;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

const MAX_BYTES: usize = 4096;

/// Surrounding white space is trimmed, so that a setting and a file with the same text agree.
#[derive(Clone)]
pub struct Secret(Box<[u8]>);

#[derive(Debug, thiserror::Error)]
pub enum SecretError {
    #[error("secret or secret_file is needed")]
    Missing,
    #[error("secret and secret_file are both set: keep one")]
    Both,
    #[error("the secret is empty")]
    Empty,
    #[error("the secret is longer than {MAX_BYTES} bytes")]
    TooLong,
    #[error("cannot use secret_file {}: {cause}", path.display())]
    File { path: PathBuf, cause: String },
}

impl Secret {
    /// A recorded handshake allows offline guessing, so a shorter secret is worth a warning.
    pub const ADVISED_BYTES: usize = 16;

    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self, SecretError> {
        let secret = secret.as_ref();
        match secret.strip_prefix("\u{feff}".as_bytes()).unwrap_or(secret).trim_ascii() {
            _ if secret.len() > MAX_BYTES => Err(SecretError::TooLong),
            [] => Err(SecretError::Empty),
            secret => Ok(Self(secret.into())),
        }
    }

    /// From a section's `secret` and `secret_file`, of which exactly one must be set.
    pub fn from_settings(secret: Option<&Secret>, secret_file: Option<&Path>) -> Result<Self, SecretError> {
        match (secret, secret_file) {
            (None, None) => Err(SecretError::Missing),
            (Some(_), Some(_)) => Err(SecretError::Both),
            (Some(secret), None) => Ok(secret.clone()),
            (None, Some(path)) => {
                Self::read(path).map_err(|cause| SecretError::File { path: path.to_owned(), cause: cause.to_string() })
            }
        }
    }

    fn read(path: &Path) -> io::Result<Self> {
        let mut bytes = Vec::new();
        File::open(path)?.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        // Windows PowerShell saves text as UTF-16 with a byte order mark.
        let text = match bytes.as_chunks() {
            ([[0xff, 0xfe], units @ ..], []) => {
                String::from_utf16(&Vec::from_iter(units.iter().copied().map(u16::from_le_bytes))).ok()
            }
            _ => None,
        };
        Self::new(text.map_or(bytes, String::into_bytes)).map_err(io::Error::other)
    }

    pub fn is_short(&self) -> bool {
        self.0.len() < Self::ADVISED_BYTES
    }

    pub(super) fn key(&self) -> hmac::Key {
        hmac::Key::new(hmac::HMAC_SHA256, &self.0)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("Secret(..)")
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        // serde's own error message would quote the secret.
        let text = String::deserialize(input).map_err(|_| D::Error::custom("the secret must be a string"))?;
        Self::new(text).map_err(D::Error::custom)
    }
}
