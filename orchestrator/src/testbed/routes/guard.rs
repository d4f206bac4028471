//! What every request passes before its route: `access`, `limits`, and for a change the audit log.

use std::sync::Arc;
use std::time::Instant;

use axum::body::{Bytes, HttpBody};
use axum::extract::{ConnectInfo, Request, State};
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use node_agent::api::Problem;
use serde_json::Value;
use tokio::task::block_in_place;

use super::access::{Access, Agent, Applicant, User};
use super::limits::{self, Limits, SMALL_BODY};
use crate::terminal;
use crate::testbed::Testbed;
use crate::testbed::api::{AuditEntry, LARGEST_REQUEST};
use crate::testbed::database::Deed;
use crate::trust::listener::Caller;

#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub access: Access,
    /// It is entered in the audit log, and runs to its end even if the caller goes.
    pub is_change: bool,
    pub body: Weight,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Weight {
    Small,
    Large,
    /// Large, and heavy to work out however small it is.
    Experiment,
    /// Small, but its answer takes a thread and memory for as long as it is read.
    Watch,
}

#[derive(Clone)]
pub(super) struct Guard {
    pub testbed: Arc<Testbed>,
    pub limits: Arc<Limits>,
    pub rules: Rules,
}

/// A caller whose credentials are good.
struct Known {
    /// Whose limits the request counts against.
    holder: String,
    user: Option<User>,
    token: Option<i64>,
}

pub(super) async fn guard(
    State(guard): State<Guard>,
    ConnectInfo(caller): ConnectInfo<Caller>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let (Guard { testbed, limits, rules }, (mut head, body)) = (&guard, request.into_parts());
    let Some(known) = guard.identify(&caller, &mut head)? else {
        return Ok(next.run(Request::from_parts(head, body)).await);
    };
    caller.seat.give_to(&known.holder)?;
    limits.charge(&known.holder, rules.is_change, Instant::now())?;
    let reached = known.user.as_ref().map(|user| user.reach(testbed, rules.access, &head));
    let (reached, mut turn) = (reached.unwrap_or(Ok(None)), None);
    let mut owner = head.uri.path().strip_prefix("/v1/quotas/").map(String::from);
    let admitted = async {
        if let Some(slice) = reached? {
            owner = Some(slice.record().owner.clone());
            head.extensions.insert(slice);
        }
        let may_be_large = body.size_hint().upper().is_none_or(|size| size > SMALL_BODY as u64);
        let is_heavy =
            rules.body == Weight::Experiment || rules.body == Weight::Large && may_be_large;
        if is_heavy || rules.is_change {
            turn = limits.turn(&known.holder, is_heavy).await;
        }
        if rules.body == Weight::Watch {
            head.extensions.insert(limits.place(&known.holder)?);
        }
        let is_small = matches!(rules.body, Weight::Small | Weight::Watch);
        limits::read(body, if is_small { SMALL_BODY } else { LARGEST_REQUEST }).await
    };
    let admitted = admitted.await;
    if !rules.is_change {
        return Ok(next.run(Request::from_parts(head, admitted?.into())).await);
    }
    let detail = admitted.as_ref().ok().filter(|_| rules.body != Weight::Experiment).and_then(gist);
    let deed = Deed {
        user: known.user.as_ref().map(|user| user.name.as_str()),
        token: known.token,
        address: Some(caller.address.ip()),
        owner: owner.as_deref(),
        action: &format!("{} {}", head.method, head.uri.path()),
        detail: detail.as_deref(),
        outcome: admitted.as_ref().err().map(|problem| problem.message.as_str()),
    };
    let entry = block_in_place(|| testbed.database.enter(&deed))?;
    let (request, testbed) = (Request::from_parts(head, admitted?.into()), testbed.clone());
    let done = tokio::spawn(async move {
        let (_held, response) = ((turn, caller), next.run(request).await);
        let outcome =
            response.extensions().get::<Problem>().map(|problem| problem.message.as_str());
        block_in_place(|| testbed.database.conclude(entry, outcome.unwrap_or(AuditEntry::DONE)))
            .unwrap_or_else(|error| terminal::warning(&format!("{error:#}")));
        response
    });
    Ok(done.await.unwrap_or_else(|error| Problem::from(anyhow::Error::new(error)).into_response()))
}

impl Guard {
    /// Also tells the route who it is. An open route asks nobody.
    fn identify(&self, caller: &Caller, head: &mut Parts) -> anyhow::Result<Option<Known>> {
        let (holder, user, token) = match self.rules.access {
            Access::Open | Access::Guest => return Ok(None),
            Access::User | Access::Owner | Access::Admin => {
                let user = User::of(&self.testbed, &head.headers)?;
                head.extensions.insert(user.clone());
                (format!("user {}", user.name), Some(user.clone()), Some(user.token))
            }
            Access::Applicant => {
                let Applicant { token } = Applicant::of(&self.testbed, &head.headers)?;
                head.extensions.insert(Applicant { token });
                (format!("token {token}"), None, Some(token))
            }
            Access::Agent => {
                let agent = Agent::of(&self.testbed, caller)?;
                head.extensions.insert(agent.clone());
                (format!("host {}", agent.host), None, None)
            }
        };
        Ok(Some(Known { holder, user, token }))
    }
}

/// A small body on one line, without the keys that say nothing.
fn gist(body: &Bytes) -> Option<String> {
    let small = Some(body).filter(|body| body.len() <= SMALL_BODY)?;
    let value = serde_json::from_slice(small).ok().filter(Value::is_object)?;
    Some(crate::json::without_nulls(value).to_string())
}
