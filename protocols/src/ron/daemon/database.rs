//! The performance database: for each peer, a row for each minute, and the latest estimates.

use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rusqlite::{Connection, OpenFlags, params};
use serde::Serialize;

use crate::overlay::Address;
use crate::ron::peer::{Memory, Tally};

const FILE: &str = "performance.db";
const KEPT_S: i64 = 30 * 86_400;
/// A released one never changes.
const SCHEMA: u32 = 1;
const TABLES: &str = "
    CREATE TABLE peers (peer TEXT PRIMARY KEY, saved_s INTEGER NOT NULL, json TEXT NOT NULL) STRICT;
    CREATE TABLE minutes (
        start_s INTEGER NOT NULL,
        peer TEXT NOT NULL,
        samples INTEGER NOT NULL,
        rtt_sum_s REAL NOT NULL,
        rtt_min_s REAL,
        rtt_max_s REAL,
        received INTEGER NOT NULL,
        lost INTEGER NOT NULL,
        outages INTEGER NOT NULL,
        down_s REAL NOT NULL,
        PRIMARY KEY (start_s, peer)
    ) STRICT, WITHOUT ROWID;";
const ADD: &str = "
    INSERT INTO minutes VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
        samples = samples + excluded.samples,
        rtt_sum_s = rtt_sum_s + excluded.rtt_sum_s,
        rtt_min_s = coalesce(min(rtt_min_s, excluded.rtt_min_s), rtt_min_s, excluded.rtt_min_s),
        rtt_max_s = coalesce(max(rtt_max_s, excluded.rtt_max_s), rtt_max_s, excluded.rtt_max_s),
        received = received + excluded.received,
        lost = lost + excluded.lost,
        outages = outages + excluded.outages,
        down_s = down_s + excluded.down_s";
const SUMMARISE: &str = "
    SELECT peer, json ->> 'name', sum(samples), min(rtt_min_s), sum(rtt_sum_s) / sum(samples), max(rtt_max_s),
        1.0 * max(sum(lost), 0) / (max(sum(lost), 0) + sum(received)), sum(outages), sum(down_s)
    FROM minutes LEFT JOIN peers USING (peer) WHERE start_s + 60 > ? GROUP BY peer";

pub(super) struct Database {
    connection: Connection,
    path: PathBuf,
    /// Why the last save has failed.
    trouble: Option<String>,
}

/// One virtual link, over some time.
#[derive(Debug, PartialEq, Serialize)]
pub struct Summary {
    pub name: Option<String>,
    pub address: Address,
    pub samples: i64,
    pub rtt_min_s: Option<f64>,
    pub rtt_mean_s: Option<f64>,
    pub rtt_max_s: Option<f64>,
    /// Towards this member, outside outages.
    pub loss_in: Option<f64>,
    pub outages: i64,
    pub down_s: f64,
}

impl Database {
    pub fn open(folder: &Path) -> io::Result<Self> {
        let path = folder.join(FILE);
        let open = || {
            let connection = Connection::open(&path)?;
            connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")?;
            if schema(&connection)? == 0 {
                let all = format!("BEGIN; {TABLES} PRAGMA user_version = {SCHEMA}; COMMIT;");
                connection.execute_batch(&all)?;
            }
            Ok(connection)
        };
        let connection = open().map_err(|why| explain(&path, why))?;
        Ok(Self { connection, path, trouble: None })
    }

    /// The time since they were saved counts as silence. One that cannot be read is measured anew.
    pub fn memories(&self) -> io::Result<Vec<(Address, Memory)>> {
        let read = || {
            let mut query = self.connection.prepare("SELECT peer, saved_s, json FROM peers")?;
            let rows = query.query_map([], |row| <(String, i64, String)>::try_from(row))?;
            let rows = rows.collect::<Result<Vec<_>, _>>()?;
            Ok(Vec::from_iter(rows.into_iter().filter_map(|(peer, saved_s, json)| {
                let mut memory: Memory = serde_json::from_str(&json).ok()?;
                let since = Duration::from_secs(now_s().abs_diff(saved_s));
                memory.silence = memory.silence.saturating_add(since);
                Some((peer.parse().ok()?, memory))
            })))
        };
        read().map_err(|why| explain(&self.path, why))
    }

    /// A full disk must not end the overlay, so a failure is only noted.
    pub fn save(&mut self, records: Vec<(Address, Tally, Memory)>) {
        let saved = self.write(records, now_s());
        self.trouble = saved.err().map(|why| explain(&self.path, why).to_string());
    }

    pub fn trouble(&self) -> Option<&str> {
        self.trouble.as_deref()
    }

    pub fn close(self) -> io::Result<()> {
        self.trouble.map_or(Ok(()), |why| Err(io::Error::other(why)))
    }

    fn write(&mut self, records: Vec<(Address, Tally, Memory)>, now_s: i64) -> Outcome<()> {
        let change = self.connection.transaction()?;
        for (peer, tally, memory) in records {
            let Tally { samples, rtt_sum_s, rtt_min_s, rtt_max_s, received, lost, outages, down_s } =
                tally;
            let (start_s, peer) = (now_s - now_s % 60, peer.to_string());
            change.execute(
                ADD,
                params![
                    start_s, peer, samples, rtt_sum_s, rtt_min_s, rtt_max_s, received, lost,
                    outages, down_s
                ],
            )?;
            let json = serde_json::to_string(&memory)?;
            change.execute("REPLACE INTO peers VALUES (?, ?, ?)", params![peer, now_s, json])?;
        }
        change.execute("DELETE FROM minutes WHERE start_s < ?", [now_s - KEPT_S])?;
        change.execute("DELETE FROM peers WHERE saved_s < ?", [now_s - KEPT_S])?;
        Ok(change.commit()?)
    }
}

/// Over the whole minutes that touch the last `span`. `None` if no member has run there.
pub fn summaries(folder: &Path, span: Duration) -> io::Result<Option<Vec<Summary>>> {
    let path = folder.join(FILE);
    let read = || {
        let connection = Connection::open_with_flags(&path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        schema(&connection)?;
        let (mut query, mut all) = (connection.prepare(SUMMARISE)?, Vec::new());
        let mut rows = query.query([now_s().saturating_sub_unsigned(span.as_secs())])?;
        while let Some(row) = rows.next()? {
            all.push(Summary {
                address: row.get::<_, String>(0)?.parse()?,
                name: row.get(1)?,
                samples: row.get(2)?,
                rtt_min_s: row.get(3)?,
                rtt_mean_s: row.get(4)?,
                rtt_max_s: row.get(5)?,
                loss_in: row.get(6)?,
                outages: row.get(7)?,
                down_s: row.get(8)?,
            });
        }
        all.sort_by_key(|summary| summary.address);
        Ok(all)
    };
    path.try_exists()?.then(read).transpose().map_err(|why| explain(&path, why))
}

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

fn schema(connection: &Connection) -> Outcome<u32> {
    match connection.pragma_query_value(None, "user_version", |row| row.get(0))? {
        known @ ..=SCHEMA => Ok(known),
        later => {
            Err(format!("a later vini wrote it (schema {later}; this one knows {SCHEMA})").into())
        }
    }
}

fn explain(path: &Path, why: Box<dyn std::error::Error>) -> io::Error {
    io::Error::other(format!("{}: {why}", path.display()))
}

fn now_s() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs().cast_signed()
}
