//! Finds out whether a table's numbers have decimal points or decimal commas.

use crate::import::source::quote;
use crate::import::{Outcome, Source};

const MARKS: [char; 2] = ['.', ','];
/// Between thousands, whatever the decimal mark is.
const GAPS: [char; 4] = [' ', '\u{a0}', '\u{202f}', '\''];

#[derive(Clone, Copy)]
pub(super) struct Mark(char);

impl Mark {
    /// `cells` are those that hold numbers, with their places.
    pub fn of(source: &Source, cells: &[(usize, &str)], delimiter: u8) -> Outcome<Self> {
        let numbers = || cells.iter().map(|&(at, cell)| (at, split(cell).0));
        let proof = |mark| numbers().find(|(_, number)| proven_by(number) == Some(mark));
        let [point, comma] = MARKS.map(|mark| numbers().find(|(_, number)| number.contains(mark)));
        let doubt = |(at, number): (usize, &str)| {
            let message = format!(
                "in {}, the mark may be before decimals or between thousands",
                quote(number)
            );
            (at, message)
        };
        match (MARKS.map(proof), point, comma) {
            ([Some((_, first)), Some((at, second))], ..) => {
                let message = format!(
                    "{} has a decimal comma, but {} a decimal point",
                    quote(second),
                    quote(first)
                );
                Err(source.fault(at, message, "write all numbers in one way"))
            }
            ([None, Some(_)], ..) => Ok(Self(',')),
            // Spreadsheets write semicolons where commas are decimal.
            ([None, None], Some(first), None) if delimiter == b';' => {
                let (at, message) = doubt(first);
                source.note(at, message + "; it is taken for a decimal point");
                Ok(Self('.'))
            }
            ([Some(_), None], ..) | (_, _, None) => Ok(Self('.')),
            (_, None, Some(first)) if delimiter == b';' => {
                let (at, message) = doubt(first);
                source.note(
                    at,
                    message + "; as the table has semicolons, it is taken for a decimal comma",
                );
                Ok(Self(','))
            }
            (_, _, Some(first)) => {
                let (at, message) = doubt(first);
                Err(source.fault(
                    at,
                    message,
                    "write decimals with a point, and thousands without a mark",
                ))
            }
        }
    }

    /// With a decimal point, and nothing between thousands. A unit stays.
    pub fn plain(self, cell: &str) -> String {
        let (number, unit) = split(cell);
        let is_gap = |c: char| GAPS.contains(&c) || MARKS.contains(&c) && c != self.0;
        let (whole, fraction) = number.split_at(number.find(self.0).unwrap_or(number.len()));
        match is_grouped(whole, is_gap) {
            true => whole.replace(is_gap, "") + &fraction.replace(self.0, ".") + unit,
            false => number.replace(self.0, ".") + unit,
        }
    }
}

/// Into the number and what follows it.
fn split(cell: &str) -> (&str, &str) {
    let is_part = |c: char| c.is_ascii_digit() || MARKS.contains(&c) || GAPS.contains(&c);
    let number = cell[..cell.find(|c| !is_part(c)).unwrap_or(cell.len())].trim_end_matches(GAPS);
    (number, cell[number.len()..].trim_start())
}

/// The decimal mark, if this number can be read in only one way.
fn proven_by(number: &str) -> Option<char> {
    let last = number.chars().rfind(|c| MARKS.contains(c))?;
    let other = if last == '.' { ',' } else { '.' };
    match is_grouped(number, |c| c == last) {
        true => (number.matches(last).count() > 1).then_some(other),
        false => Some(last),
    }
}

/// As in `1,250,000`.
fn is_grouped(number: &str, is_gap: impl Fn(char) -> bool) -> bool {
    let groups = Vec::from_iter(number.split(is_gap));
    let is_digits = |group: &&str| group.bytes().all(|it| it.is_ascii_digit());
    let starts_well = (1..=3).contains(&groups[0].len()) && !number.starts_with('0');
    starts_well && groups.iter().all(is_digits) && groups[1..].iter().all(|group| group.len() == 3)
}
