//! `vini quota` and `vini audit`.

use anyhow::Result;
use reqwest::Method;

use crate::cli::{AuditOptions, QuotaOptions};
use crate::client::Client;
use crate::exit::Exit;
use crate::experiment::quantity::show_cores;
use crate::experiment::words;
use crate::phrases::or_dash;
use crate::terminal::{self, printable, table};
use crate::testbed::api::{Account, AuditEntry, QuotaChange};
use crate::yaml::Complaint;

/// In characters, of a cell in the table. The JSON has more.
const LONGEST: usize = 100;

pub async fn quota(client: &Client, options: QuotaOptions) -> Result<Exit> {
    client.ensure_remote("`vini quota`")?;
    let user = options.user.as_deref().map(words::name).transpose()?;
    let route = format!("/v1/quotas/{}", user.as_deref().unwrap_or_default());
    if options.reset {
        client.call::<Account>(Method::DELETE, &route, &()).await?;
    }
    if let Some(change) = options.changes.into_iter().rev().reduce(QuotaChange::or) {
        client.call::<Account>(Method::PATCH, &route, &change).await?;
    }
    let mut accounts: Vec<Account> = client.get("/v1/quotas").await?;
    if let Some(user) = user {
        let unknown = Complaint::unknown("user", &user, accounts.iter().map(|it| it.user.as_str()));
        accounts = vec![accounts.into_iter().find(|it| it.user == user).ok_or(unknown)?];
    }
    if options.json {
        terminal::print_json(&accounts)?;
        return Ok(Exit::DONE);
    }
    let rows = accounts.iter().map(|Account { user, quota, used }| {
        [
            printable(user),
            format!("{} of {}", used.slices, quota.slices),
            format!("{} of {}", used.nodes, quota.nodes),
            format!("{} of {}", show_cores(used.cpu), show_cores(quota.cpu)),
        ]
    });
    terminal::print(&table(["USER", "SLICES", "NODES", "RESERVED CPU"], rows))?;
    Ok(Exit::DONE)
}

pub async fn audit(client: &Client, options: AuditOptions) -> Result<Exit> {
    client.ensure_remote("`vini audit`")?;
    let user = options.user.as_deref().map(words::name).transpose()?;
    let user = user.map(|name| format!("&user={name}")).unwrap_or_default();
    let mut entries = Vec::<AuditEntry>::new();
    while entries.len() < options.last {
        let before = entries.first().map_or(i64::MAX, |entry| entry.id);
        let last = u32::try_from(options.last - entries.len()).unwrap_or(u32::MAX);
        let earlier: Vec<_> =
            client.get(&format!("/v1/audit?last={last}&before={before}{user}")).await?;
        if earlier.is_empty() {
            break;
        }
        entries.splice(..0, earlier);
    }
    if options.json {
        terminal::print_json(&entries)?;
        return Ok(Exit::DONE);
    }
    let rows = entries.into_iter().map(|it| {
        let cells = [Some(it.time), it.user, it.address, Some(it.action), it.outcome, it.detail];
        cells.map(|text| or_dash(text.as_deref().map(cell)))
    });
    terminal::print(&table(["TIME", "USER", "FROM", "ACTION", "OUTCOME", "DETAIL"], rows))?;
    Ok(Exit::DONE)
}

/// Its text is a user's, who must not be able to make it pass for another entry.
fn cell(text: &str) -> String {
    terminal::shortened(&printable(&Vec::from_iter(text.split_whitespace()).join(" ")), LONGEST)
}
