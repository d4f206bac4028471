//! Who may use a route.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use axum::extract::{ConnectInfo, Request, State};
use axum::http::header;
use axum::middleware::Next;
use axum::response::Response;
use node_agent::api::{Problem, ProblemKind};

use crate::testbed::Testbed;
use crate::testbed::database::TokenRow;
use crate::trust::fingerprint;
use crate::trust::listener::Caller;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Open,
    User,
    /// By an agent's token.
    Applicant,
    /// By an agent's certificate.
    Agent,
}

/// What a route learns of its caller, one for each kind of access.
#[derive(Clone)]
pub(super) struct User(pub String);
#[derive(Clone)]
pub(super) struct Applicant {
    pub token: i64,
}
#[derive(Clone)]
pub(super) struct Agent {
    pub host: String,
}

pub(super) async fn guard(
    State((testbed, access)): State<(Arc<Testbed>, Access)>,
    ConnectInfo(caller): ConnectInfo<Caller>,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    match access {
        Access::Open => {}
        Access::User => {
            let user = token(&testbed, &request)?.user;
            let user = user.ok_or_else(|| {
                refusal("this is an agent's token; `vini token user NAME` makes a user's")
            })?;
            request.extensions_mut().insert(User(user));
        }
        Access::Applicant => {
            let token = Some(token(&testbed, &request)?).filter(|token| token.user.is_none());
            let token = token.ok_or_else(|| {
                refusal("this is a user's token; `vini token agent` makes an agent's")
            })?;
            request.extensions_mut().insert(Applicant { token: token.id });
        }
        Access::Agent => _ = request.extensions_mut().insert(agent(&testbed, &caller)?),
    }
    Ok(next.run(request).await)
}

fn token(testbed: &Testbed, request: &Request) -> Result<TokenRow> {
    let header = request.headers().get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
    let secret = header.and_then(|value| value.strip_prefix("Bearer "));
    let secret = secret
        .ok_or_else(|| refusal("this needs a token's secret, as `Authorization: Bearer SECRET`"))?;
    let token = testbed.database.token_with(&fingerprint(secret.as_bytes()))?;
    let token = token.ok_or_else(|| refusal("the orchestrator knows no such token"))?;
    ensure!(!token.is_revoked, refusal("the token has been revoked"));
    ensure!(!token.has_expired(), refusal("the token has expired"));
    Ok(token)
}

fn agent(testbed: &Testbed, caller: &Caller) -> Result<Agent> {
    let certificate = caller.certificate.as_ref().map(|certificate| fingerprint(certificate));
    let certificate = certificate.context(refusal("this needs an agent's certificate"))?;
    let host = testbed.hosts.all().into_iter().find(|host| host.record.certificate == certificate);
    let host = host.context(refusal(
        "the orchestrator no longer knows this host: it was forgotten, or another has its name",
    ))?;
    ensure!(
        !testbed.database.is_revoked(host.record.token)?,
        refusal("the token that this host joined with has been revoked")
    );
    Ok(Agent { host: host.name().into() })
}

fn refusal(why: &str) -> Problem {
    Problem::new(ProblemKind::Unauthorized, why)
}
