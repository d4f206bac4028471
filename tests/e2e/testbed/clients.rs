//! A testbed's other users, and its API as a program other than vini sees it.

use serde_json::Value;

use super::{ADMIN, HUB, Testbed};
use crate::lab::{Ran, Started};

pub const CURL: &str = "curl -sS --noproxy '*' --cacert hub/orchestrator/ca.pem";
pub const API: &str = "https://192.0.2.1:7700";

impl Testbed {
    /// The file with this user's token. The first call makes it, and logs in from a home of that name.
    pub fn token_of(&self, user: &str) -> String {
        let (file, kind) = (format!("{user}.token"), if user == ADMIN { "admin" } else { "user" });
        if !self.lab.path(&file).exists() {
            let make = format!("$VINI token {kind} {user} > {file}");
            self.sh(HUB, &format!("{make}; VINI_HOME={user} $VINI login {file}")).ok();
        }
        file
    }

    pub fn start_by(&self, user: &str, arguments: &str) -> Started {
        self.token_of(user);
        self.start_sh(HUB, &format!("VINI_HOME={user} exec $VINI {arguments}"))
    }

    pub fn by(&self, user: &str, arguments: &str) -> Ran {
        self.start_by(user, arguments).finish()
    }

    /// The command, with the secret of the token in this file.
    pub fn curl_with(&self, token: &str) -> String {
        let secret = self.lab.read(token)["vini://".len()..].split('@').next().unwrap().to_owned();
        format!("{CURL} -H 'Authorization: Bearer {secret}'")
    }

    pub fn curl(&self, token: &str, arguments: &str) -> String {
        self.sh(HUB, &format!("{} {arguments}", self.curl_with(token))).ok()
    }

    pub fn send(&self, token: &str, method: &str, path: &str, body: Value) -> Value {
        self.lab.write("body.json", body.to_string());
        let answer = self.curl(token, &format!("-X {method} --json @body.json {API}{path}"));
        serde_json::from_str(&answer).unwrap()
    }
}
