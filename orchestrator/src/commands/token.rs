//! `vini token`. It works on the orchestrator's database, so whoever can read that is its owner.

use anyhow::Result;
use jiff::Timestamp;

use crate::cli::{Expiry, TokenCommand};
use crate::exit::Exit;
use crate::experiment::words;
use crate::results::wording::or_dash;
use crate::terminal::{self, table};
use crate::testbed::database::{self, Database, Table};
use crate::trust::{self, Authority, Token, tls};
use crate::yaml::Complaint;
use crate::{home, testbed};

pub fn token(command: TokenCommand) -> Result<Exit> {
    let folder = home::path()?.join(testbed::FOLDER);
    let no_testbed = || {
        let help = "start `vini serve` first, and use `vini token` as the same user, with the same VINI_HOME";
        Complaint::new(format!("there is no orchestrator's state in {}", folder.display()), help)
    };
    folder.join(database::FILE).exists().then_some(()).ok_or_else(no_testbed)?;
    let database = Database::open(&folder)?;
    let (user, Expiry { expires }) = match command {
        TokenCommand::Agent(expiry) => (None, expiry),
        TokenCommand::User { name, expiry } => (Some(words::name(&name)?), expiry),
        TokenCommand::Ls => return list(&database),
        TokenCommand::Revoke { id } => {
            let unknown =
                Complaint::new(format!("there is no token {id}"), "`vini token ls` lists them");
            return Ok(database.revoke(id)?.then_some(Exit::DONE).ok_or(unknown)?);
        }
    };
    let authority: Authority =
        database.get(Table::Settings, testbed::AUTHORITY)?.ok_or_else(no_testbed)?;
    let token = Token {
        secret: trust::hex(&trust::random::<20>()?),
        address: database.get(Table::Settings, testbed::ADDRESS)?.ok_or_else(no_testbed)?,
        authority: tls::fingerprint_of_pem(&authority.certificate)?,
    };
    let now_ms = Timestamp::now().as_millisecond();
    let expires_ms = expires.map(|span| now_ms + span.as_millis() as i64);
    database.add_token(
        &trust::fingerprint(token.secret.as_bytes()),
        user.as_deref(),
        now_ms,
        expires_ms,
    )?;
    terminal::print(&token.to_string())?;
    Ok(Exit::DONE)
}

fn list(database: &Database) -> Result<Exit> {
    let time = |ms: Option<i64>| {
        or_dash(
            ms.and_then(|ms| Timestamp::from_millisecond(ms).ok()).map(|time| format!("{time:.0}")),
        )
    };
    let rows = database.tokens()?.into_iter().map(|token| {
        let state = if token.is_revoked {
            "revoked"
        } else if token.has_expired() {
            "expired"
        } else {
            "valid"
        };
        let holder = token.user.map_or("agents".into(), |user| format!("user {user}"));
        [
            token.id.to_string(),
            holder,
            state.into(),
            time(Some(token.created_ms)),
            time(token.expires_ms),
        ]
    });
    terminal::print(&table(["ID", "FOR", "STATE", "MADE", "EXPIRES"], rows))?;
    Ok(Exit::DONE)
}
