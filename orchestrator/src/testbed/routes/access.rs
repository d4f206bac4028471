//! Who may use a route.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use axum::http::HeaderMap;
use axum::http::request::Parts;
use node_agent::api::{ID_HEADER, Problem, ProblemKind};

use crate::testbed::Testbed;
use crate::testbed::database::{Role, TokenRow};
use crate::testbed::slice::Managed;
use crate::trust::fingerprint;
use crate::trust::listener::Caller;

/// How long a command or a capture outlasts its token.
const LOOK_EVERY: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Open,
    /// By an invitation to a VPN, which the route judges.
    Guest,
    User,
    /// The owner of the slice that the path names, or an administrator.
    Owner,
    Admin,
    /// By an agent's token.
    Applicant,
    /// By an agent's certificate.
    Agent,
}

/// What a route learns of its caller. Under [`Access::Owner`] it gets the slice too, and by no other way.
#[derive(Clone)]
pub(super) struct User {
    pub name: String,
    pub is_admin: bool,
    pub token: i64,
}
#[derive(Clone)]
pub(super) struct Applicant {
    pub token: i64,
}
#[derive(Clone)]
pub(super) struct Agent {
    pub host: String,
}

impl User {
    pub fn of(testbed: &Testbed, headers: &HeaderMap) -> Result<Self> {
        let TokenRow { id, role, .. } = token(testbed, headers)?;
        let not_one = "this is an agent's token; `vini token user NAME` makes a user's";
        let name = role.user().context(refusal(not_one))?.into();
        Ok(Self { name, is_admin: matches!(role, Role::Admin(_)), token: id })
    }

    pub fn may_see(&self, owner: &str) -> bool {
        self.is_admin || self.name == owner
    }

    pub fn slices(&self, testbed: &Testbed) -> Vec<Arc<Managed>> {
        let mut slices = testbed.all_slices();
        slices.retain(|slice| self.may_see(&slice.record().owner));
        slices
    }

    /// The slice, if the route is one's. Another user's is missing just as one that is not there.
    /// That of a user's own `Experiment` also goes by the name of that.
    pub fn reach(
        &self,
        testbed: &Testbed,
        access: Access,
        head: &Parts,
    ) -> Result<Option<Arc<Managed>>, Problem> {
        if access == Access::Admin && !self.is_admin {
            let why = "only an administrator may do that; `vini token admin` makes such a token";
            return Err(Problem::new(ProblemKind::Forbidden, why));
        } else if access != Access::Owner {
            return Ok(None);
        }
        let name = head.uri.path().split('/').nth(3).unwrap_or_default();
        let is_open =
            |slice: &Arc<Managed>| !slice.is_deleted() && self.may_see(&slice.record().owner);
        let slice = testbed.slices.lock().get(name).cloned().filter(is_open);
        let slice = slice.or_else(|| testbed.slice_of_resource(&self.name, name));
        let slice = slice.ok_or_else(|| missing(name))?;
        let is_meant = head.headers.get(ID_HEADER).is_none_or(|id| *id == slice.record().id);
        if is_meant { Ok(Some(slice)) } else { Err(slice.gone()) }
    }

    /// Ends when the token is revoked or expires.
    pub async fn shut_out(self, testbed: Arc<Testbed>) {
        while testbed.database.token(self.token).is_ok_and(|token| token.lapse().is_none()) {
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }
}

impl Applicant {
    pub fn of(testbed: &Testbed, headers: &HeaderMap) -> Result<Self> {
        let token = token(testbed, headers)?;
        let not_one = "this is a user's token; `vini token agent` makes an agent's";
        ensure!(token.role == Role::Agent, refusal(not_one));
        Ok(Self { token: token.id })
    }
}

impl Agent {
    pub fn of(testbed: &Testbed, caller: &Caller) -> Result<Self> {
        let certificate = caller.certificate.as_ref().map(|certificate| fingerprint(certificate));
        let certificate = certificate.context(refusal("this needs an agent's certificate"))?;
        let host =
            testbed.hosts.all().into_iter().find(|host| host.record.certificate == certificate);
        let host = host.context(refusal(
            "the orchestrator no longer knows this host: it was forgotten, or another has its name",
        ))?;
        let token = host.record.token.map(|id| testbed.database.token(id)).transpose()?;
        ensure!(
            token.is_none_or(|token| !token.is_revoked),
            refusal("the token that this host joined with has been revoked")
        );
        Ok(Self { host: host.name().into() })
    }
}

pub(super) fn missing(slice: &str) -> Problem {
    Problem::new(ProblemKind::NotFound, format!("there is no slice `{slice}`"))
}

fn token(testbed: &Testbed, headers: &HeaderMap) -> Result<TokenRow> {
    let secret = crate::web::secret_of(headers)?;
    let token = testbed.database.token_with(&fingerprint(secret.as_bytes()))?;
    let token = token.ok_or_else(|| refusal("the orchestrator knows no such token"))?;
    ensure!(!token.is_revoked, refusal("the token has been revoked"));
    ensure!(token.lapse().is_none(), refusal("the token has expired"));
    Ok(token)
}

fn refusal(why: &str) -> Problem {
    Problem::new(ProblemKind::Unauthorized, why)
}
