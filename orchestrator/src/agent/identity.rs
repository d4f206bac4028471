//! Which testbed this host belongs to, and its certificate there.

use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, Result};
use node_agent::api::ProblemKind;
use reqwest::Method;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::beat;
use crate::client::{self, Client, Unreachable};
use crate::home;
use crate::testbed::api::{Admission, Application, Offer};
use crate::trust::tls::{self, Credentials, Expected};
use crate::trust::{Token, request_certificate};
use crate::yaml::Complaint;

const FILE: &str = "identity.json";
/// Until the first heartbeat is answered.
const USUAL_LEASE_S: f64 = 600.0;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Identity {
    pub name: String,
    /// The orchestrator's.
    pub address: String,
    pub credentials: Credentials,
    pub lease_s: f64,
}

/// Goes on as the host that it was, if it can, and otherwise joins with the token.
pub(super) async fn establish(
    folder: &Path,
    stored: Option<Identity>,
    token: Option<Token>,
    offer: &Offer,
) -> Result<Identity> {
    let is_same_testbed =
        |stored: &Identity| token.as_ref().is_none_or(|token| stored.is_of(token));
    if let Some(mut stored) =
        stored.filter(|stored| stored.name == offer.name && is_same_testbed(stored))
    {
        token.iter().for_each(|token| stored.address.clone_from(&token.address));
        match beat(&stored.client()?, offer).await {
            Err(error) if token.is_some() && client::is(&error, ProblemKind::Unauthorized) => {}
            Err(error) if !error.is::<Unreachable>() => return Err(error),
            _ => return stored.write(folder).map(|()| stored),
        }
    }
    let help = "give it `--join TOKEN`, from `vini token agent` on the orchestrator's machine";
    let token = token.ok_or_else(|| {
        Complaint::new("this host has not joined a testbed, or not under this name", help)
    })?;
    let (key, request) = request_certificate()?;
    let application = Application { offer: offer.clone(), request };
    let Admission { certificate, authority } =
        Client::with_token(&token)?.call(Method::POST, "/v1/agents/join", &application).await?;
    let credentials = Credentials { certificate, key, authority };
    Identity::begin(folder, offer.name.clone(), token.address, credentials)
}

pub(super) fn read_json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    let unreadable = || format!("cannot read {}; remove it, and join again", path.display());
    match std::fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        bytes => serde_json::from_slice(&bytes.with_context(unreadable)?).with_context(unreadable),
    }
}

impl Identity {
    /// A new one, which is kept.
    pub fn begin(
        folder: &Path,
        name: String,
        address: String,
        credentials: Credentials,
    ) -> Result<Self> {
        let identity = Self { name, address, credentials, lease_s: USUAL_LEASE_S };
        identity.write(folder).map(|()| identity)
    }

    pub fn read(folder: &Path) -> Result<Option<Self>> {
        read_json(&folder.join(FILE))
    }

    /// Whether it is of that token's testbed.
    pub fn is_of(&self, token: &Token) -> bool {
        tls::fingerprint_of_pem(&self.credentials.authority).is_ok_and(|own| own == token.authority)
    }

    pub fn client(&self) -> Result<Client> {
        let expected =
            Expected::Orchestrator(tls::fingerprint_of_pem(&self.credentials.authority)?);
        Client::over_tls("the orchestrator", &self.address, expected, Some(&self.credentials))
    }

    /// It is kept for an agent that starts while the orchestrator is away.
    pub fn note_lease(&mut self, folder: &Path, lease_s: f64) -> Result<()> {
        if std::mem::replace(&mut self.lease_s, lease_s) == lease_s {
            Ok(())
        } else {
            self.write(folder)
        }
    }

    fn write(&self, folder: &Path) -> Result<()> {
        home::write_durably(&folder.join(FILE), &serde_json::to_vec_pretty(self)?)
    }
}
