//! The orchestrator's state, in SQLite. What a method has written is on the disk when it returns.

mod audit;
mod tokens;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;
use rusqlite::{Connection, OptionalExtension, TransactionBehavior};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use audit::{Deed, Search};
pub use tokens::{Role, TokenRow};

pub const FILE: &str = "vini.db";

/// The schema's version is the number of these that have run. A released one never changes.
const MIGRATIONS: [&str; 2] = [
    "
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
",
    "
    ALTER TABLE tokens ADD COLUMN is_admin INTEGER NOT NULL DEFAULT 0;
    CREATE TABLE quotas (name TEXT PRIMARY KEY, json TEXT NOT NULL) STRICT;
    CREATE TABLE audit (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        time_ms INTEGER NOT NULL,
        user TEXT,
        token INTEGER,
        address TEXT,
        owner TEXT,
        action TEXT NOT NULL,
        detail TEXT,
        outcome TEXT
    ) STRICT;
    CREATE INDEX audit_by_time ON audit (time_ms);
    CREATE INDEX audit_by_user ON audit (user);
    CREATE INDEX audit_by_owner ON audit (owner);
",
];
/// `vini token` writes while `vini serve` runs.
const BUSY: Duration = Duration::from_secs(10);

pub struct Database(Mutex<Connection>);

/// The tables that hold JSON by name.
#[derive(Clone, Copy)]
pub enum Table {
    Settings,
    Hosts,
    Slices,
    Quotas,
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
}

impl Table {
    fn name(self) -> &'static str {
        match self {
            Self::Settings => "settings",
            Self::Hosts => "hosts",
            Self::Slices => "slices",
            Self::Quotas => "quotas",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_of_the_first_schema_stays_an_ordinary_users() {
        let folder = tempfile::tempdir().unwrap();
        let first = "INSERT INTO tokens (digest, user, created_ms) VALUES ('x', 'ada', 1);
            PRAGMA user_version = 1;";
        let connection = Connection::open(folder.path().join(FILE)).unwrap();
        connection.execute_batch(&[MIGRATIONS[0], first].concat()).unwrap();
        let token = Database::open(folder.path()).unwrap().token_with("x").unwrap().unwrap();
        assert_eq!(token.role, Role::User("ada".into()));
    }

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
