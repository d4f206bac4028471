//! The orchestrator's state, in SQLite. What a method has written is on the disk when it returns.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;
use rusqlite::{Connection, OptionalExtension, Row, TransactionBehavior, params};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub const FILE: &str = "vini.db";

/// The schema's version is the number of these that have run. A released one never changes.
const MIGRATIONS: [&str; 1] = ["
    CREATE TABLE settings (name TEXT PRIMARY KEY, json TEXT NOT NULL) STRICT;
    CREATE TABLE hosts (name TEXT PRIMARY KEY, json TEXT NOT NULL) STRICT;
    CREATE TABLE slices (name TEXT PRIMARY KEY, json TEXT NOT NULL) STRICT;
    CREATE TABLE tokens (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        digest TEXT NOT NULL UNIQUE,
        user TEXT,
        created_ms INTEGER NOT NULL,
        expires_ms INTEGER,
        is_revoked INTEGER NOT NULL DEFAULT 0
    ) STRICT;
"];
const TOKENS: &str = "SELECT id, user, created_ms, expires_ms, is_revoked FROM tokens";
/// `vini token` writes while `vini serve` runs.
const BUSY: Duration = Duration::from_secs(10);

pub struct Database(Mutex<Connection>);

/// The tables that hold JSON by name.
#[derive(Clone, Copy)]
pub enum Table {
    Settings,
    Hosts,
    Slices,
}

pub struct TokenRow {
    pub id: i64,
    /// Absent for an agent's.
    pub user: Option<String>,
    pub created_ms: i64,
    pub expires_ms: Option<i64>,
    pub is_revoked: bool,
}

impl Database {
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE);
        let open = || {
            let mut connection = Connection::open(&path)?;
            connection.busy_timeout(BUSY)?;
            connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")?;
            let change = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let version: u32 = change.pragma_query_value(None, "user_version", |row| row.get(0))?;
            let known = MIGRATIONS.len() as u32;
            ensure!(
                version <= known,
                "a later vini wrote it (schema {version}; this one knows {known})"
            );
            MIGRATIONS[version as usize..].iter().try_for_each(|sql| change.execute_batch(sql))?;
            change.pragma_update(None, "user_version", known)?;
            change.commit()?;
            Ok(connection)
        };
        Ok(Self(open().with_context(|| format!("cannot open {}", path.display()))?.into()))
    }

    pub fn all<T: DeserializeOwned>(&self, table: Table) -> Result<Vec<T>> {
        let connection = self.0.lock();
        let mut query = connection
            .prepare(&format!("SELECT name, json FROM {} ORDER BY name", table.name()))?;
        let rows =
            query.query_map([], |row| Ok((row.get::<_, String>(0)?, row.get::<_, String>(1)?)))?;
        let parse = |(name, json): (String, String)| {
            serde_json::from_str(&json)
                .with_context(|| format!("{FILE}: cannot read `{name}` of its {}", table.name()))
        };
        rows.map(|row| parse(row?)).collect()
    }

    pub fn get<T: DeserializeOwned>(&self, table: Table, name: &str) -> Result<Option<T>> {
        let sql = format!("SELECT json FROM {} WHERE name = ?", table.name());
        let json: Option<String> =
            self.0.lock().query_row(&sql, [name], |row| row.get(0)).optional()?;
        Ok(json.map(|json| serde_json::from_str(&json)).transpose()?)
    }

    pub fn put(&self, table: Table, name: &str, value: &impl Serialize) -> Result<()> {
        let sql = format!("INSERT OR REPLACE INTO {} VALUES (?, ?)", table.name());
        let json = serde_json::to_string(value)?;
        self.0.lock().execute(&sql, [name, &json]).map(drop).context("cannot write the database")
    }

    pub fn remove(&self, table: Table, name: &str) -> Result<()> {
        let sql = format!("DELETE FROM {} WHERE name = ?", table.name());
        self.0.lock().execute(&sql, [name]).map(drop).context("cannot write the database")
    }

    pub fn add_token(
        &self,
        digest: &str,
        user: Option<&str>,
        created_ms: i64,
        expires_ms: Option<i64>,
    ) -> Result<i64> {
        let sql = "INSERT INTO tokens (digest, user, created_ms, expires_ms) VALUES (?, ?, ?, ?) RETURNING id";
        Ok(self
            .0
            .lock()
            .query_one(sql, params![digest, user, created_ms, expires_ms], |row| row.get(0))?)
    }

    pub fn tokens(&self) -> Result<Vec<TokenRow>> {
        let connection = self.0.lock();
        let mut query = connection.prepare(TOKENS)?;
        Ok(query.query_map([], token)?.collect::<Result<_, _>>()?)
    }

    pub fn token_with(&self, digest: &str) -> Result<Option<TokenRow>> {
        Ok(self
            .0
            .lock()
            .query_row(&format!("{TOKENS} WHERE digest = ?"), [digest], token)
            .optional()?)
    }

    pub fn is_revoked(&self, id: i64) -> Result<bool> {
        Ok(self.0.lock().query_row(&format!("{TOKENS} WHERE id = ?"), [id], token)?.is_revoked)
    }

    /// Returns whether there is such a token.
    pub fn revoke(&self, id: i64) -> Result<bool> {
        Ok(self.0.lock().execute("UPDATE tokens SET is_revoked = 1 WHERE id = ?", [id])? > 0)
    }
}

impl Table {
    fn name(self) -> &'static str {
        match self {
            Self::Settings => "settings",
            Self::Hosts => "hosts",
            Self::Slices => "slices",
        }
    }
}

impl TokenRow {
    pub fn has_expired(&self) -> bool {
        self.expires_ms.is_some_and(|ms| ms <= jiff::Timestamp::now().as_millisecond())
    }
}

fn token(row: &Row) -> rusqlite::Result<TokenRow> {
    Ok(TokenRow {
        id: row.get(0)?,
        user: row.get(1)?,
        created_ms: row.get(2)?,
        expires_ms: row.get(3)?,
        is_revoked: row.get(4)?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_database_opens_again_and_one_of_a_later_version_is_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        Database::open(folder.path()).unwrap().put(Table::Hosts, "a", &1).unwrap();
        let database = Database::open(folder.path()).unwrap();
        assert_eq!(database.all::<u32>(Table::Hosts).unwrap(), [1]);
        database.0.lock().pragma_update(None, "user_version", 99).unwrap();
        assert!(
            format!("{:#}", Database::open(folder.path()).err().unwrap()).contains("a later vini")
        );
        assert_eq!(database.get(Table::Hosts, "a").unwrap(), Some(1));
    }
}
