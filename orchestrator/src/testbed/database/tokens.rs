//! Tokens, each kept as the digest of its secret.

use std::fmt;

use anyhow::Result;
use rusqlite::{OptionalExtension, Row, params};

use super::Database;
use crate::testbed::unix_ms;

const TOKENS: &str = "SELECT id, user, is_admin, created_ms, expires_ms, is_revoked FROM tokens";

pub struct TokenRow {
    pub id: i64,
    pub role: Role,
    pub created_ms: i64,
    pub expires_ms: Option<i64>,
    pub is_revoked: bool,
}

#[derive(Debug, PartialEq)]
pub enum Role {
    Agent,
    User(String),
    Admin(String),
}

impl Database {
    pub fn add_token(&self, digest: &str, role: &Role, expires_ms: Option<i64>) -> Result<i64> {
        let sql = "INSERT INTO tokens (digest, user, is_admin, created_ms, expires_ms)
            VALUES (?, ?, ?, ?, ?) RETURNING id";
        let is_admin = matches!(role, Role::Admin(_));
        let values = params![digest, role.user(), is_admin, unix_ms(), expires_ms];
        Ok(self.0.lock().query_one(sql, values, |row| row.get(0))?)
    }

    pub fn tokens(&self) -> Result<Vec<TokenRow>> {
        let connection = self.0.lock();
        let mut query = connection.prepare(TOKENS)?;
        Ok(query.query_map([], token)?.collect::<Result<_, _>>()?)
    }

    pub fn token_with(&self, digest: &str) -> Result<Option<TokenRow>> {
        let sql = format!("{TOKENS} WHERE digest = ?");
        Ok(self.0.lock().query_row(&sql, [digest], token).optional()?)
    }

    pub fn token(&self, id: i64) -> Result<TokenRow> {
        Ok(self.0.lock().query_row(&format!("{TOKENS} WHERE id = ?"), [id], token)?)
    }

    /// Returns whether there is such a token.
    pub fn revoke(&self, id: i64) -> Result<bool> {
        Ok(self.0.lock().execute("UPDATE tokens SET is_revoked = 1 WHERE id = ?", [id])? > 0)
    }
}

impl TokenRow {
    /// Why it opens nothing: `revoked` or `expired`.
    pub fn lapse(&self) -> Option<&'static str> {
        let has_expired = self.expires_ms.is_some_and(|ms| ms <= unix_ms());
        self.is_revoked.then_some("revoked").or(has_expired.then_some("expired"))
    }
}

impl Role {
    pub fn user(&self) -> Option<&str> {
        match self {
            Self::Agent => None,
            Self::User(name) | Self::Admin(name) => Some(name),
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Agent => write!(to, "agents"),
            Self::User(name) => write!(to, "user {name}"),
            Self::Admin(name) => write!(to, "administrator {name}"),
        }
    }
}

fn token(row: &Row) -> rusqlite::Result<TokenRow> {
    let role = if row.get(2)? { Role::Admin } else { Role::User };
    Ok(TokenRow {
        id: row.get(0)?,
        role: row.get::<_, Option<String>>(1)?.map_or(Role::Agent, role),
        created_ms: row.get(3)?,
        expires_ms: row.get(4)?,
        is_revoked: row.get(5)?,
    })
}
