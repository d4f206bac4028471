//! An edge list in CSV or TSV, with a header, as spreadsheets save it.

use std::collections::BTreeMap;

use csv::{ReaderBuilder, StringRecord, Trim};

use super::attributes::{Item, Meaning, Owner, Role, squeezed};
use super::decimals::Mark;
use super::{Edge, Graph};
use crate::experiment::size::MOST_LINKS;
use crate::import::source::quote;
use crate::import::{Draft, Outcome, Source};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// The header is among these first lines that have text.
const MOST_TITLES: usize = 20;
const MOST_COLUMNS: usize = 100;
const LONGEST_ROW: usize = 1 << 16;
/// The names of the columns for a link's ends. `node`, `router`, `site`, `city` or `id` may go with each.
const ENDS: [[&str; 2]; 14] = [
    ["source", "target"],
    ["source", "destination"],
    ["source", "dest"],
    ["src", "dst"],
    ["src", "dest"],
    ["from", "to"],
    ["start", "end"],
    ["origin", "destination"],
    ["a", "b"],
    ["a", "z"],
    ["1", "2"],
    ["end1", "end2"],
    ["u", "v"],
    ["x", "y"],
];

struct Header {
    at: usize,
    delimiter: u8,
    names: StringRecord,
    /// Their columns.
    ends: [usize; 2],
}

/// With its place.
type Row = (usize, StringRecord);

pub fn is_it(text: &str) -> bool {
    Header::find(text).is_some()
}

pub fn read(source: &Source) -> Outcome<Draft> {
    let Some(header) = Header::find(&source.text) else { return Ok(Draft::default()) };
    for (at, _) in source
        .lines()
        .take_while(|it| it.0 < header.at)
        .filter(|it| it.1.contains(char::is_alphanumeric))
    {
        source.note(at, "what stands above the header is left out");
    }
    let (rows, meanings) = (header.rows(source)?, header.meanings(source)?);
    let is_in_header = |row: &&Row| {
        header.ends.iter().any(|&a| header.ends.iter().any(|&b| row.1[a] == header.names[b]))
    };
    if let Some((at, _)) = rows.iter().find(is_in_header).filter(|_| header.may_be_a_link()) {
        let message = "this row names a node that is in the first line too, so that may be a link and no header";
        return Err(source.fault(
            *at,
            message,
            "start the table with a header such as `source,target`",
        ));
    }
    let is_number = |column: usize| {
        meanings.get(column).is_some_and(|it| it.is_some_and(|role| role != Role::Label))
    };
    let numbers = rows.iter().flat_map(|row| {
        row.1.iter().enumerate().filter(|it| is_number(it.0)).map(|it| (row.0, it.1))
    });
    let mark = Mark::of(source, &Vec::from_iter(numbers), header.delimiter)?;
    let (mut graph, is_directed) =
        (Graph { is_strict: true, ..Graph::new(source) }, header.are_directions(source, &rows));
    for (at, cells) in &rows {
        let (mut item, mut place) = (Item::new(Owner::Edge, *at), *at);
        for (column, (name, cell)) in
            header.names.iter().zip(cells).enumerate().filter(|it| !it.1.1.is_empty())
        {
            let line = source.text[place..].lines().next().unwrap_or_default();
            let found = line.find(cell).map(|offset| place + offset);
            place = found.map_or(place, |found| found + cell.len());
            if !header.ends.contains(&column) {
                let text = if is_number(column) { mark.plain(cell) } else { cell.into() };
                graph.describe(&mut item, name, &text, found.unwrap_or(*at))?;
            }
        }
        graph.add_edge_and_ends(Edge {
            ends: header.ends.map(|it| cells[it].into()),
            is_directed,
            item,
        })?;
    }
    graph.finish()
}

impl Header {
    fn find(text: &str) -> Option<Self> {
        let lines =
            text.lines().filter(|line| line.contains(char::is_alphanumeric)).take(MOST_TITLES);
        lines.filter(|line| line.len() <= LONGEST_ROW).find_map(|line| {
            DELIMITERS.into_iter().find_map(|delimiter| {
                // A row of data may have `1,2` or `a,b` too, but no header has a number for a name.
                let mut names = records(line, delimiter)
                    .next()?
                    .ok()
                    .filter(|all| all.iter().all(|it| it.parse::<f64>().is_err()))?;
                names.truncate(
                    names.len() - names.iter().rev().take_while(|name| name.is_empty()).count(),
                );
                let stems = Vec::from_iter(names.iter().map(|name| {
                    ["node", "router", "site", "city", "id"]
                        .iter()
                        .fold(squeezed(name), |name, word| name.replace(word, ""))
                }));
                let column = |name| stems.iter().position(|stem| stem == name);
                let ends = ENDS.iter().find_map(|[from, to]| Some([column(from)?, column(to)?]))?;
                Some(Self {
                    at: line.as_ptr().addr() - text.as_ptr().addr(),
                    delimiter,
                    names,
                    ends,
                })
            })
        })
    }

    /// As `a,b,5ms` or `node1,node2` may.
    fn may_be_a_link(&self) -> bool {
        let is_like_a_node =
            |name: &str| name.len() == 1 || name.ends_with(|c: char| c.is_ascii_digit());
        let has_meaning = |name| Meaning::of(Owner::Edge, name).is_some();
        self.ends.iter().all(|&end| is_like_a_node(&self.names[end]))
            && !self.names.iter().any(has_meaning)
    }

    /// That of each column.
    fn meanings(&self, source: &Source) -> Outcome<Vec<Option<Role>>> {
        let roles = Vec::from_iter(
            self.names.iter().map(|name| Meaning::of(Owner::Edge, name).map(|it| it.role)),
        );
        for (column, role) in
            roles.iter().enumerate().filter(|it| it.1.is_some_and(|it| it != Role::Label))
        {
            if let Some(first) = roles[..column].iter().position(|other| other == role) {
                let [first, second] = [first, column].map(|it| quote(&self.names[it]));
                let message = format!("the columns {first} and {second} both stand for one thing");
                return Err(source.fault(
                    self.at,
                    message,
                    "rename or remove the one that is not to count",
                ));
            }
        }
        Ok(roles)
    }

    /// Those that are links.
    fn rows(&self, source: &Source) -> Outcome<Vec<Row>> {
        if self.names.len() > MOST_COLUMNS {
            return Err(source.fault(
                self.at,
                "this table has too many columns",
                format!("{MOST_COLUMNS} are the most"),
            ));
        } else if let Some(at) = first_long_row(&source.text[self.at..]) {
            let help =
                format!("{LONGEST_ROW} bytes are the most; look for a quote that is never closed");
            return Err(source.fault(self.at + at, "this row is too long", help));
        }
        let (mut rows, mut count, is_odd) =
            (Vec::new(), 0, source.text.matches('"').count() % 2 == 1);
        for cells in records(&source.text[self.at..], self.delimiter).skip(1) {
            let cells = cells.map_err(|error| {
                source.fault(self.at, error.to_string(), "save it as CSV again")
            })?;
            let start = self.at + cells.position().map_or(0, |it| it.byte() as usize);
            let at = source.place_of(source.text[start..].trim_start_matches('\n'));
            let is_named = |end: &usize| cells.get(*end).is_some_and(|cell| !cell.is_empty());
            let is_header = cells.iter().take(self.names.len()).eq(&self.names);
            if cells.iter().all(str::is_empty) {
                continue;
            }
            source.admit(at, count / 2, MOST_LINKS, "links")?;
            count += 1;
            if cells.iter().enumerate().any(|(column, cell)| {
                cell.contains('\n') && (is_odd || self.ends.contains(&column))
            }) {
                return Err(source.fault(
                    at,
                    "a quote in this row is never closed",
                    "close it, or remove it",
                ));
            } else if is_header || cells[0].starts_with('#') || !self.ends.iter().all(is_named) {
                source.note(at, "a row that is no link between two nodes is left out");
            } else if cells.iter().skip(self.names.len()).any(|cell| !cell.is_empty()) {
                let message = format!(
                    "this row has {} cells, and the header {}",
                    cells.len(),
                    self.names.len()
                );
                let help = format!(
                    "put quotes around a cell that has `{}` in it, as a decimal comma may",
                    char::from(self.delimiter)
                );
                return Err(source.fault(at, message, help));
            } else {
                rows.push((at, cells.iter().take(self.names.len()).collect()));
            }
        }
        Ok(rows)
    }

    /// Whether every row has one that leads back. If only some have, each row is a link.
    fn are_directions(&self, source: &Source, rows: &[Row]) -> bool {
        let mut ways = BTreeMap::<[&str; 2], Vec<usize>>::new();
        rows.iter().for_each(|(at, cells)| {
            ways.entry(self.ends.map(|end| &cells[end])).or_default().push(*at)
        });
        ways.retain(|[from, to], _| from != to);
        let back = |[from, to]: &[&str; 2]| ways.get(&[*to, *from]).map_or(0, Vec::len);
        let are_all_paired = ways.iter().all(|(ends, own)| back(ends) == own.len());
        for &at in ways.iter().filter(|(ends, _)| back(ends) > 0).flat_map(|it| it.1) {
            let message = match are_all_paired {
                true => {
                    "every row has one that leads back, so each such pair is the two directions of one link"
                }
                false => {
                    "not every row has one that leads back, so those that have are parallel links"
                }
            };
            source.note(at, message);
        }
        are_all_paired && !ways.is_empty()
    }
}

/// A row goes on while a quote is open.
fn first_long_row(text: &str) -> Option<usize> {
    let (mut start, mut is_open) = (0, false);
    text.bytes().enumerate().find_map(|(at, byte)| {
        is_open ^= byte == b'"';
        start = if byte == b'\n' && !is_open { at + 1 } else { start };
        (at > start + LONGEST_ROW).then_some(start)
    })
}

fn records(text: &str, delimiter: u8) -> impl Iterator<Item = csv::Result<StringRecord>> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).trim(Trim::All);
    builder.from_reader(text.as_bytes()).into_records()
}
