//! The secret that all members of an overlay hold.

use std::fmt;
use std::io;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::rand::{SecureRandom, SystemRandom};
use serde::{Deserialize, Serialize};

/// The secret that all members of an overlay hold. As text, it is 32 bytes in Base64.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Key([u8; 32]);

/// The text is no [`Key`].
#[derive(Debug, thiserror::Error)]
#[error("a key is 32 bytes in Base64, as `vini ron key` and `vini lmap key` write one")]
#[non_exhaustive]
pub struct BadKey;

impl Key {
    /// A new one, from the system's source of randomness.
    pub fn generate() -> io::Result<Self> {
        let mut bytes = [0; 32];
        let filled = SystemRandom::new().fill(&mut bytes);
        filled.map(|()| Self(bytes)).map_err(|_| io::Error::other("the system gives no randomness"))
    }

    /// What [`str::parse`] reads.
    pub fn to_base64(&self) -> String {
        BASE64_STANDARD.encode(self.0)
    }

    /// A number that differs at each call.
    pub(crate) fn entropy() -> io::Result<u128> {
        Ok(Self::generate()?.0.into_iter().fold(0, |all, it| all << 8 | u128::from(it)))
    }

    pub(crate) fn bytes(&self) -> [u8; 32] {
        self.0
    }
}

impl From<[u8; 32]> for Key {
    fn from(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }
}

impl FromStr for Key {
    type Err = BadKey;

    fn from_str(text: &str) -> Result<Self, BadKey> {
        let bytes = BASE64_STANDARD.decode(text.trim_start_matches('\u{feff}').trim());
        bytes.ok().and_then(|bytes| bytes.try_into().ok()).map(Self).ok_or(BadKey)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        to.write_str("Key(..)")
    }
}
