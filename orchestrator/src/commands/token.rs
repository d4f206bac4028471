//! `vini token`. It works on the orchestrator's database, so whoever can read that is its owner.

use anyhow::Result;

use crate::cli::{Expiry, TokenCommand};
use crate::exit::Exit;
use crate::experiment::words;
use crate::phrases::or_dash;
use crate::terminal::{self, table};
use crate::testbed::database::{self, Database, Role, Table};
use crate::testbed::policy::after;
use crate::testbed::{show_ms, unix_ms};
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
    let has_address = !matches!(command, TokenCommand::Agent { discover: true, .. });
    let (role, Expiry { expires }) = match command {
        TokenCommand::Agent { expiry, .. } => (Role::Agent, expiry),
        TokenCommand::User { name, expiry } => (Role::User(words::user(&name)?), expiry),
        TokenCommand::Admin { name, expiry } => (Role::Admin(words::user(&name)?), expiry),
        TokenCommand::Ls => return list(&database),
        TokenCommand::Revoke { id } => {
            let unknown =
                Complaint::new(format!("there is no token {id}"), "`vini token ls` lists them");
            database.revoke(id)?.then_some(()).ok_or(unknown)?;
            let role = database.token(id)?.role;
            database.enter_own(&format!("token {id} for {role} is revoked"), role.user())?;
            return Ok(Exit::DONE);
        }
    };
    let is_namesake = |other: &Role| other.user() == role.user() && *other != role;
    if let Some(other) = database.tokens()?.iter().find(|it| is_namesake(&it.role)) {
        let (id, holder) = (other.id, &other.role);
        terminal::warning(&format!("token {id} is for {holder}, and both own the same slices"));
    }
    let authority: Authority =
        database.get(Table::Settings, testbed::AUTHORITY)?.ok_or_else(no_testbed)?;
    let address: String =
        database.get(Table::Settings, testbed::ADDRESS)?.ok_or_else(no_testbed)?;
    let token = Token {
        secret: trust::hex(&trust::random::<20>()?),
        address: if has_address { address } else { String::new() },
        authority: tls::fingerprint_of_pem(&authority.certificate)?,
    };
    let expires_ms = expires.map(|span| after(unix_ms(), span));
    let id = database.add_token(&trust::fingerprint(token.secret.as_bytes()), &role, expires_ms)?;
    database.enter_own(&format!("token {id} for {role} is made"), role.user())?;
    terminal::print(&token.to_string())?;
    Ok(Exit::DONE)
}

fn list(database: &Database) -> Result<Exit> {
    let rows = database.tokens()?.into_iter().map(|token| {
        [
            token.id.to_string(),
            token.role.to_string(),
            token.lapse().unwrap_or("valid").into(),
            show_ms(token.created_ms),
            or_dash(token.expires_ms.map(show_ms)),
        ]
    });
    terminal::print(&table(["ID", "FOR", "STATE", "MADE", "EXPIRES"], rows))?;
    Ok(Exit::DONE)
}
