//! Numbers, times and rates, as Click writes them.

use std::time::Duration;

const TIME_UNITS: [(&str, f64); 12] = [
    ("", 1.0),
    ("s", 1.0),
    ("sec", 1.0),
    ("ms", 1e-3),
    ("msec", 1e-3),
    ("us", 1e-6),
    ("usec", 1e-6),
    ("ns", 1e-9),
    ("nsec", 1e-9),
    ("m", 60.0),
    ("min", 60.0),
    ("h", 3600.0),
];
const LONGEST_S: f64 = 366.0 * 86_400.0;

/// Decimal, or hexadecimal after `0x`.
pub(crate) fn number<T: TryFrom<u64>>(text: &str) -> Result<T, String> {
    let hex = text.strip_prefix("0x").or(text.strip_prefix("0X"));
    let found = u64::from_str_radix(hex.unwrap_or(text), if hex.is_some() { 16 } else { 10 });
    T::try_from(found.map_err(|_| format!("`{text}` is not a whole number"))?)
        .map_err(|_| format!("{text} is too large"))
}

pub(crate) fn flag(text: &str) -> Result<bool, String> {
    match text {
        "true" | "yes" | "1" => Ok(true),
        "false" | "no" | "0" => Ok(false),
        _ => Err(format!("`{text}` is not `true` or `false`")),
    }
}

pub(crate) fn chance(text: &str) -> Result<f64, String> {
    let found = text.parse().ok().filter(|chance| (0.0..=1.0).contains(chance));
    found.ok_or_else(|| format!("`{text}` is not a number from 0 to 1"))
}

/// A bare number is seconds.
pub(crate) fn time(text: &str) -> Result<Duration, String> {
    let seconds = split(text).and_then(|(number, unit)| {
        Some(number * TIME_UNITS.iter().find(|known| known.0 == unit)?.1)
    });
    let seconds = seconds.filter(|&seconds| seconds <= LONGEST_S);
    seconds
        .map(Duration::from_secs_f64)
        .ok_or_else(|| format!("`{text}` is not a time such as `5ms`, up to a year"))
}

/// In bit/s. A bare number is bytes a second.
pub(crate) fn bandwidth(text: &str) -> Result<f64, String> {
    let rate = split(text).and_then(|(number, unit)| {
        let prefixes = [(['k', 'K'], 1e3), (['M'; 2], 1e6), (['G'; 2], 1e9)];
        let (unit, factor) = prefixes
            .into_iter()
            .find_map(|(letters, factor)| Some((unit.strip_prefix(letters)?, factor)))
            .unwrap_or((unit, 1.0));
        match unit {
            "bps" | "b/s" | "bit" | "bit/s" | "baud" => Some(number * factor),
            "Bps" | "B/s" => Some(8.0 * number * factor),
            "" if factor == 1.0 => Some(8.0 * number),
            _ => None,
        }
    });
    rate.filter(|rate| (1.0..=1e15).contains(rate))
        .ok_or_else(|| format!("`{text}` is not a rate such as `10Mbps`"))
}

fn split(text: &str) -> Option<(f64, &str)> {
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    Some((number.parse().ok()?, unit.trim()))
}
