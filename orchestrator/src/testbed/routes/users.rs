//! The routes about users: who they are, what they may have, and what they have done.

use std::collections::BTreeSet;

use anyhow::ensure;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Path, Query, State};
use axum::{Extension, Json};
use node_agent::api::{Problem, ProblemKind};

use super::access::User;
use super::{Answer, Body, Shared, blocking};
use crate::testbed::Testbed;
use crate::testbed::api::{Account, AuditEntry, QuotaChange, VERSION, Whoami};
use crate::testbed::database::{Search, Table};
use crate::yaml::Complaint;

pub(super) async fn whoami(
    Extension(User { name, is_admin, .. }): Extension<User>,
) -> Json<Whoami> {
    Json(Whoami { user: name, is_admin, version: VERSION.into() })
}

pub(super) async fn accounts(
    State(testbed): Shared,
    Extension(caller): Extension<User>,
) -> Answer<Vec<Account>> {
    let list = move || {
        let users = all(&testbed)?;
        users.iter().filter(|user| caller.may_see(user)).map(|user| testbed.account(user)).collect()
    };
    blocking(list).await.map(Json)
}

pub(super) async fn change_quota(
    State(testbed): Shared,
    Path(user): Path<String>,
    Body(change): Body<QuotaChange>,
) -> Answer<Account> {
    let change = move || {
        ensure_known(&testbed, &user)?;
        let negative = Problem::new(ProblemKind::Invalid, "`cpu` cannot be negative");
        ensure!(change.cpu.is_none_or(|cores| cores >= 0.0), negative);
        let _placing = testbed.placing.lock();
        let earlier = testbed.database.get(Table::Quotas, &user)?.unwrap_or_default();
        testbed.database.put(Table::Quotas, &user, &change.or(earlier))?;
        testbed.account(&user)
    };
    blocking(change).await.map(Json)
}

pub(super) async fn reset_quota(
    State(testbed): Shared,
    Path(user): Path<String>,
) -> Answer<Account> {
    let reset = move || {
        ensure_known(&testbed, &user)?;
        testbed.database.remove(Table::Quotas, &user)?;
        testbed.account(&user)
    };
    blocking(reset).await.map(Json)
}

pub(super) async fn audit(
    State(testbed): Shared,
    Extension(caller): Extension<User>,
    search: Result<Query<Search>, QueryRejection>,
) -> Answer<Vec<AuditEntry>> {
    let Query(search) = search.map_err(|it| Problem::new(ProblemKind::Invalid, it.body_text()))?;
    let reader = (!caller.is_admin).then_some(caller.name);
    blocking(move || testbed.database.entries(&search, reader.as_deref())).await.map(Json)
}

/// All who have ever had a token, and the namespaces that have a slice.
fn all(testbed: &Testbed) -> anyhow::Result<BTreeSet<String>> {
    let (tokens, records) = (testbed.database.tokens()?, testbed.all_records());
    let holders = tokens.iter().filter_map(|it| it.role.user());
    Ok(holders.chain(records.iter().map(|it| it.owner.as_str())).map(Into::into).collect())
}

fn ensure_known(testbed: &Testbed, user: &str) -> anyhow::Result<()> {
    let users = all(testbed)?;
    let unknown = || Complaint::unknown("user", user, users.iter().map(String::as_str)).to_string();
    ensure!(users.contains(user), Problem::new(ProblemKind::NotFound, unknown()));
    Ok(())
}
