//! The audit log. A request is entered before it is acted on, so no change goes unrecorded in a crash.

use std::net::IpAddr;

use anyhow::{Context, Result};
use rusqlite::{named_params, params};
use serde::Deserialize;

use super::Database;
use crate::testbed::api::AuditEntry;
use crate::testbed::{show_ms, unix_ms};

const USUAL_ENTRIES: u32 = 100;
const MOST_ENTRIES: u32 = 10_000;
/// In characters, of each text.
const LONGEST: usize = 500;

#[derive(Default)]
pub struct Deed<'a> {
    pub user: Option<&'a str>,
    pub token: Option<i64>,
    pub address: Option<IpAddr>,
    /// The user whose slice or quota it concerns, who may read it too.
    pub owner: Option<&'a str>,
    pub action: &'a str,
    pub detail: Option<&'a str>,
    pub outcome: Option<&'a str>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Search {
    pub user: Option<String>,
    pub before: Option<i64>,
    pub last: Option<u32>,
}

impl Database {
    /// Returns the entry's id.
    pub fn enter(&self, deed: &Deed) -> Result<i64> {
        let sql =
            "INSERT INTO audit (time_ms, user, token, address, owner, action, detail, outcome)
            VALUES (?, ?, ?, ?, ?, ?, ?, ?) RETURNING id";
        let [action, detail, outcome] =
            [Some(deed.action), deed.detail, deed.outcome].map(|text| text.map(shortened));
        let address = deed.address.map(|address| address.to_string());
        let values =
            params![unix_ms(), deed.user, deed.token, address, deed.owner, action, detail, outcome];
        self.0.lock().query_one(sql, values, |row| row.get(0)).context("cannot write the audit log")
    }

    /// For what no request has asked for, and is done.
    pub fn enter_own(&self, action: &str, owner: Option<&str>) -> Result<()> {
        let outcome = Some(AuditEntry::DONE);
        self.enter(&Deed { owner, action, outcome, ..Deed::default() }).map(drop)
    }

    pub fn conclude(&self, entry: i64, outcome: &str) -> Result<()> {
        let sql = "UPDATE audit SET outcome = ? WHERE id = ?";
        let written = self.0.lock().execute(sql, params![shortened(outcome), entry]);
        written.map(drop).context("cannot write the audit log")
    }

    /// The oldest first. A `reader` gets only what they did, and what was done to what is theirs.
    pub fn entries(&self, search: &Search, reader: Option<&str>) -> Result<Vec<AuditEntry>> {
        // Spelt out for each case, or SQLite would not use its indices.
        let readable = reader.map_or(":reader IS NULL", |_| "(user = :reader OR owner = :reader)");
        let by = search.user.as_ref().map_or(":user IS NULL", |_| "user = :user");
        let connection = self.0.lock();
        let mut query = connection.prepare(&format!(
            "SELECT id, time_ms, user, token, address, action, detail, outcome FROM audit
            WHERE {readable} AND {by} AND id < :before ORDER BY id DESC LIMIT :last"
        ))?;
        let values = named_params! {
            ":reader": reader,
            ":user": search.user,
            ":before": search.before.unwrap_or(i64::MAX),
            ":last": search.last.unwrap_or(USUAL_ENTRIES).min(MOST_ENTRIES),
        };
        let entries = query.query_map(values, |row| {
            Ok(AuditEntry {
                id: row.get(0)?,
                time: show_ms(row.get(1)?),
                user: row.get(2)?,
                token: row.get(3)?,
                address: row.get(4)?,
                action: row.get(5)?,
                detail: row.get(6)?,
                outcome: row.get(7)?,
            })
        });
        let mut entries = entries?.collect::<Result<Vec<_>, _>>()?;
        entries.reverse();
        Ok(entries)
    }

    pub fn forget_entries_before(&self, time_ms: i64) -> Result<()> {
        Ok(self.0.lock().execute("DELETE FROM audit WHERE time_ms < ?", [time_ms]).map(drop)?)
    }
}

fn shortened(text: &str) -> String {
    crate::terminal::shortened(text, LONGEST)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_user_reads_what_they_did_and_what_was_done_to_them_and_no_more() {
        let folder = tempfile::tempdir().unwrap();
        let database = Database::open(folder.path()).unwrap();
        for (user, owner) in [("ada", Some("ada")), ("bo", None), ("root", Some("ada"))] {
            let action = &"é".repeat(9999);
            database.enter(&Deed { user: Some(user), owner, action, ..Deed::default() }).unwrap();
        }
        let ids = |search: Search, reader| {
            Vec::from_iter(database.entries(&search, reader).unwrap().iter().map(|it| it.id))
        };
        let by_bo = || Search { user: Some("bo".into()), ..Search::default() };
        assert_eq!(ids(Search::default(), Some("ada")), [1, 3]);
        assert_eq!([ids(by_bo(), Some("ada")), ids(by_bo(), None)], [vec![], vec![2]]);
        assert_eq!(ids(Search { before: Some(3), last: Some(1), user: None }, None), [2]);
        assert_eq!(database.entries(&by_bo(), None).unwrap()[0].action.chars().count(), 501);
        database.forget_entries_before(unix_ms() + 1).unwrap();
        assert!(ids(Search::default(), None).is_empty());
    }
}
