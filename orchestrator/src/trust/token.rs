//! `vini://SECRET@HOST:PORT/FINGERPRINT`.

use std::fmt;
use std::str::FromStr;

use crate::yaml::Complaint;

const SCHEME: &str = "vini://";

#[derive(Clone, Debug, PartialEq)]
pub struct Token {
    pub secret: String,
    /// The orchestrator's host and port. Empty in the token of a host that waits to be invited.
    pub address: String,
    /// The fingerprint of its authority's certificate.
    pub authority: String,
}

impl Token {
    /// Other users can see a command's arguments, so it may be given as a file that holds it.
    pub fn from_argument(text: &str) -> Result<Self, Complaint> {
        if text.contains("://") {
            return text.parse();
        }
        let unreadable = |error| {
            Complaint::new(
                format!("that is neither a token nor a file that can be read: {error}"),
                format!("a token starts with {SCHEME}"),
            )
        };
        crate::yaml::decode(&std::fs::read(text).map_err(unreadable)?).0.parse()
    }

    pub fn is_address(text: &str) -> bool {
        let is_host =
            |host: &str| host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
        let is_named = text.rsplit_once(':').is_some_and(|(host, port)| {
            !host.is_empty() && is_host(host) && port.parse::<u16>().is_ok()
        });
        is_named || text.parse::<std::net::SocketAddr>().is_ok()
    }
}

impl FromStr for Token {
    type Err = Complaint;

    fn from_str(text: &str) -> Result<Self, Complaint> {
        let is_hex =
            |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let parse = || {
            let (secret, rest) =
                text.trim_start_matches('\u{feff}').trim().strip_prefix(SCHEME)?.split_once('@')?;
            let (address, authority) = rest.split_once('/')?;
            let is_whole = is_hex(secret)
                && (address.is_empty() || Self::is_address(address))
                && is_hex(authority)
                && authority.len() == 64;
            is_whole.then(|| Self {
                secret: secret.into(),
                address: address.into(),
                authority: authority.into(),
            })
        };
        let help = format!(
            "give the whole line that `vini token` printed, which starts with {SCHEME}, or a file that holds it"
        );
        parse().ok_or(Complaint::new("that is not a token", help))
    }
}

impl fmt::Display for Token {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        write!(to, "{SCHEME}{}@{}/{}", self.secret, self.address, self.authority)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_survives_being_saved_and_a_damaged_one_is_refused() {
        for address in ["", "lab.example:7700", "192.0.2.1:1", "[2001:db8::1]:7700"] {
            let token =
                Token { secret: "0f".into(), address: address.into(), authority: "a".repeat(64) };
            let text = token.to_string();
            assert_eq!(format!("\u{feff} {text}\r\n").parse(), Ok(token));
            for damaged in [&text[1..], &text[..text.len() - 1], &text.replace('@', "@x/")] {
                assert!(damaged.parse::<Token>().is_err(), "{damaged}");
            }
        }
    }
}
