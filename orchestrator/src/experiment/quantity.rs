//! Quantities with units, and ranges of them. Each is written back exactly as it reads.

use std::ops::RangeInclusive;
use std::time::Duration;

use node_agent::api::{QueueLimit, RATES};

use crate::yaml::Complaint;

const TIME_UNITS: [(&str, u128); 8] = [
    ("h", 3_600_000_000_000),
    ("min", 60_000_000_000),
    ("s", 1_000_000_000),
    ("ms", 1_000_000),
    ("us", 1_000),
    ("µs", 1_000),
    ("μs", 1_000),
    ("ns", 1),
];
const RATE_UNITS: [(&str, u128); 5] = [
    ("Tbit", 1_000_000_000_000),
    ("Gbit", 1_000_000_000),
    ("Mbit", 1_000_000),
    ("kbit", 1_000),
    ("bit", 1),
];
const SIZE_UNITS: [(&str, u128); 7] = [
    ("GiB", 1 << 30),
    ("MiB", 1 << 20),
    ("KiB", 1 << 10),
    ("GB", 1_000_000_000),
    ("MB", 1_000_000),
    ("kB", 1_000),
    ("B", 1),
];
const DAY: Duration = Duration::from_hours(24);
const MOST_CORES: u64 = 1_000_000;
/// So that no sum of times can overflow.
pub const LONGEST: Duration = Duration::from_secs(366 * 24 * 3600);

/// Either end may be open.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Range<T> {
    pub low: Option<T>,
    pub high: Option<T>,
}

pub fn time(text: &str) -> Result<Duration, Complaint> {
    let bad = |help: String| Complaint::new(format!("`{text}` is not a time"), help);
    let (number, unit) =
        split(text).ok_or_else(|| bad(advice(text, "`250us`, `5ms` or `1.5s`")))?;
    let Some(&(_, nanos)) = TIME_UNITS.iter().find(|&&(name, _)| name == unit) else {
        return match unit {
            "" if is_zero(number) => Ok(Duration::ZERO),
            "" => Err(Complaint::new(
                format!("`{text}` needs a unit"),
                format!("write `{number}ms` or `{number}s`"),
            )),
            _ => Err(bad("its unit must be ns, us, ms, s, min or h".into())),
        };
    };
    scaled(number, nanos)
        .map(Duration::from_nanos)
        .filter(|&time| time <= LONGEST)
        .ok_or_else(|| Complaint::new(format!("`{text}` is too long"), "a year is the most"))
}

pub fn positive_time(text: &str) -> Result<Duration, Complaint> {
    let zero = || Complaint::new("this time must be more than 0", "give it a length, such as `1s`");
    Some(time(text)?).filter(|time| !time.is_zero()).ok_or_else(zero)
}

/// A time that may also be a number of days.
pub fn lifetime(text: &str) -> Result<Duration, Complaint> {
    let days = split(text).filter(|&(_, unit)| unit == "d");
    match days.map(|(number, _)| scaled(number, DAY.as_secs().into()).map(Duration::from_secs)) {
        None if split(text).is_some_and(|(_, unit)| TIME_UNITS.iter().all(|it| it.0 != unit)) => {
            Err(Complaint::new(
                format!("`{text}` is not a time"),
                "its unit must be s, min, h or d",
            ))
        }
        None => positive_time(text),
        Some(span) => span.filter(|it| !it.is_zero() && *it <= 100 * LONGEST).ok_or_else(|| {
            Complaint::new(format!("`{text}` is out of range"), "give from 1s to 36500d")
        }),
    }
}

/// In bit/s.
pub fn rate(text: &str) -> Result<u64, Complaint> {
    let bad = |help: String| Complaint::new(format!("`{text}` is not a rate"), help);
    let (number, unit) =
        split(text).ok_or_else(|| bad(advice(text, "`256kbit`, `10Mbit` or `1Gbit`")))?;
    if is_zero(number) {
        return Err(bad("write `none` for no limit; to let nothing through, fail the link".into()));
    } else if unit.is_empty() {
        return Err(Complaint::new(
            format!("`{text}` needs a unit"),
            format!("write `{number}Mbit` or `{number}kbit`"),
        ));
    }
    // A capital B would be bytes. To `tc`, so is `mbps`, but nobody means that.
    let prefix = ["bit/s", "bits/s", "bits", "bit", "bps", "b/s"]
        .into_iter()
        .find_map(|ending| unit.strip_suffix(ending));
    let found = prefix.and_then(|prefix| {
        RATE_UNITS.iter().find(|known| known.0.eq_ignore_ascii_case(&format!("{prefix}bit")))
    });
    let (_, factor) = found.ok_or_else(|| {
        bad("its unit must be bit, kbit, Mbit or Gbit; `Mbps` and `Mbit/s` will do".into())
    })?;
    let out_of_range =
        || Complaint::new(format!("`{text}` is out of range"), "a rate is from `1bit` to `10Tbit`");
    scaled(number, *factor).filter(|rate| RATES.contains(rate)).ok_or_else(out_of_range)
}

pub fn rate_or_zero(text: &str) -> Result<u64, Complaint> {
    let is_unit = |unit: &str| unit.is_empty() || rate(&format!("1{unit}")).is_ok();
    let is_nothing = split(text).is_some_and(|(number, unit)| is_zero(number) && is_unit(unit));
    if is_nothing { Ok(0) } else { rate(text) }
}

pub fn queue_limit(text: &str) -> Result<QueueLimit, Complaint> {
    let help = "write a number of packets, or a size such as `64KiB` or `1MB`";
    let limit = split(text).and_then(|(number, unit)| match unit {
        "" | "packets" => number.parse().ok().map(QueueLimit::Packets),
        _ => bytes(number, unit).map(QueueLimit::Bytes),
    });
    let limit =
        limit.filter(|limit| !matches!(limit, QueueLimit::Packets(0) | QueueLimit::Bytes(0)));
    limit.ok_or_else(|| Complaint::new(format!("`{text}` is not the length of a queue"), help))
}

/// In bytes.
pub fn size(text: &str, allowed: RangeInclusive<u64>) -> Result<u64, Complaint> {
    let bad = |help: String| Complaint::new(format!("`{text}` is not a size"), help);
    let (number, unit) = split(text).ok_or_else(|| bad(advice(text, "`64KiB` or `1MB`")))?;
    if unit.is_empty() {
        let help = format!("write `{number}B` or `{number}KiB`");
        return Err(Complaint::new(format!("`{text}` needs a unit"), help));
    }
    let units = || bad("its unit must be B, kB, MB, GB, KiB, MiB or GiB".into());
    Some(bytes(number, unit).ok_or_else(units)?).filter(|size| allowed.contains(size)).ok_or_else(
        || {
            let [least, most] = [allowed.start(), allowed.end()].map(|&size| show_size(size));
            Complaint::new(
                format!("`{text}` is out of range"),
                format!("it is from {least} to {most}"),
            )
        },
    )
}

/// Like an MTU, it may be a bare number of bytes.
pub fn packet_size(text: &str, allowed: RangeInclusive<u64>) -> Result<u64, Complaint> {
    match split(text) {
        Some((_, "")) => whole(text, "this size in bytes", allowed),
        _ => size(text, allowed),
    }
}

/// From 0 to 1.
pub fn share(text: &str) -> Result<f64, Complaint> {
    let bad = || Complaint::new(format!("`{text}` is not a percentage"), advice(text, "`0.5%`"));
    match split(text).ok_or_else(bad)? {
        (number, "%") => (shifted(number, -2).filter(|&share| share <= 1.0)).ok_or_else(|| {
            Complaint::new(format!("`{text}` is more than all"), "a share is from 0% to 100%")
        }),
        (number, "") if is_zero(number) => Ok(0.0),
        (number, "") => {
            let as_fraction = shifted(number, 2).filter(|&percent| percent <= 100.0);
            let other =
                as_fraction.map_or(String::new(), |p| format!(", or `{p}%` for the fraction"));
            Err(Complaint::new(
                format!("`{text}` needs a unit"),
                format!("write `{number}%`{other}"),
            ))
        }
        _ => Err(bad()),
    }
}

/// A percentage of one core, which may be over 100%, in cores. It is rounded to 0.1%.
pub fn cores(text: &str) -> Result<f64, Complaint> {
    let bad = |help: String| Complaint::new(format!("`{text}` is not a share of a core"), help);
    match split(text).ok_or_else(|| bad(advice(text, "`25%`")))? {
        (number, "") if is_zero(number) => Ok(0.0),
        (number, "%") => (scaled(number, 10)
            .filter(|&thousandths| thousandths < MOST_CORES * 1000))
        .map(|thousandths| thousandths as f64 / 1e3)
        .ok_or_else(|| bad("no testbed has that many".into())),
        _ => Err(bad("write a percentage: `25%` is a quarter of a core, and `200%` two".into())),
    }
}

pub fn whole(text: &str, what: &str, allowed: RangeInclusive<u64>) -> Result<u64, Complaint> {
    let help = || format!("{what} is a whole number from {} to {}", allowed.start(), allowed.end());
    match text.parse::<i128>() {
        Ok(number) => (u64::try_from(number).ok().filter(|number| allowed.contains(number)))
            .ok_or_else(|| Complaint::new(format!("{text} is out of range for {what}"), help())),
        Err(_) => Err(Complaint::new(format!("`{text}` is not a whole number"), help())),
    }
}

pub fn port(text: &str) -> Result<u16, Complaint> {
    whole(text, "a port", 1..=65535).map(|port| port as u16)
}

pub fn range<T: PartialOrd>(
    text: &str,
    end: fn(&str) -> Result<T, Complaint>,
) -> Result<Range<T>, Complaint> {
    let form = "write `low..high`, `low..` or `..high`";
    let not_one = || Complaint::new(format!("`{text}` is not a range"), form);
    let (low, high) =
        text.split_once("..").filter(|_| !text.contains("...")).ok_or_else(not_one)?;
    let read = |text: &str| Some(text.trim()).filter(|text| !text.is_empty()).map(end).transpose();
    match (read(low)?, read(high)?) {
        (None, None) => Err(not_one()),
        (Some(first), Some(second)) if first > second => Err(Complaint::new(
            format!("the range `{text}` is empty"),
            format!("write `{}..{}`", high.trim(), low.trim()),
        )),
        (low, high) => Ok(Range { low, high }),
    }
}

pub fn show_time(time: Duration) -> String {
    let nanos = time.as_nanos();
    let (unit, digits) = match nanos {
        0 | 1_000_000_000.. => ("s", 9),
        1_000_000.. => ("ms", 6),
        _ => ("us", 3),
    };
    let scale = 10u128.pow(digits as u32);
    let number = format!("{}.{:0digits$}", nanos / scale, nanos % scale);
    format!("{}{unit}", number.trim_end_matches('0').trim_end_matches('.'))
}

/// For people, and so rounded.
pub fn show_lifetime(time: Duration) -> String {
    let units = [("d", DAY.as_secs_f64()), ("h", 3600.0), ("min", 60.0)];
    let seconds = time.as_secs_f64();
    let fits = units.into_iter().find(|&(_, length)| seconds >= 0.999 * length);
    let (unit, length) = fits.unwrap_or(("s", 1.0));
    format!("{}{unit}", (seconds / length * 10.0).round() / 10.0)
}

pub fn show_rate(rate: u64) -> String {
    let (unit, factor) = RATE_UNITS
        .into_iter()
        .find(|&(_, factor)| u128::from(rate) >= factor)
        .unwrap_or(("bit", 1));
    let digits = factor.ilog10() as usize;
    let number = format!("{}.{:0digits$}", u128::from(rate) / factor, u128::from(rate) % factor);
    format!("{}{unit}", number.trim_end_matches('0').trim_end_matches('.'))
}

pub fn show_queue_limit(limit: QueueLimit) -> String {
    match limit {
        QueueLimit::Packets(packets) => packets.to_string(),
        QueueLimit::Bytes(bytes) => show_size(bytes),
    }
}

pub fn show_size(bytes: u64) -> String {
    let fits = SIZE_UNITS.into_iter().find(|&(_, factor)| u128::from(bytes).is_multiple_of(factor));
    fits.map_or_else(String::new, |(unit, factor)| format!("{}{unit}", u128::from(bytes) / factor))
}

pub fn show_cores(cores: f64) -> String {
    format!("{}%", (cores * 1e3).round() / 10.0)
}

/// The point is moved in the text, since by way of a float the last digit could change.
pub fn show_share(share: f64) -> String {
    let text = share.to_string();
    let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
    let (hundredths, rest) = fraction.split_at(fraction.len().min(2));
    match (format!("{whole}{hundredths:0<2}").parse::<u64>(), rest) {
        (Ok(percent), "") => format!("{percent}%"),
        (Ok(percent), _) => format!("{percent}.{rest}%"),
        (Err(_), _) => format!("{}%", share * 100.0),
    }
}

impl<T: PartialOrd + Copy> Range<T> {
    pub fn contains(&self, value: T) -> bool {
        self.low.is_none_or(|low| low <= value) && self.high.is_none_or(|high| value <= high)
    }

    pub fn show(&self, end: fn(T) -> String) -> String {
        format!(
            "{}..{}",
            self.low.map(end).unwrap_or_default(),
            self.high.map(end).unwrap_or_default()
        )
    }
}

/// Digits with at most one point, and the unit after them.
fn split(text: &str) -> Option<(&str, &str)> {
    let text = text.trim();
    let end = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    let (number, unit) = text.split_at(end);
    (number.parse::<f64>().is_ok() && !unit.starts_with(',')).then_some((number, unit.trim_start()))
}

fn bytes(number: &str, unit: &str) -> Option<u64> {
    let unit = if unit == "KB" { "kB" } else { unit };
    scaled(number, SIZE_UNITS.iter().find(|known| known.0 == unit)?.1)
}

/// Rounded to a whole number, without the errors of a float.
fn scaled(number: &str, factor: u128) -> Option<u64> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let fraction = &fraction[..fraction.len().min(15)];
    let scale = 10u128.pow(fraction.len() as u32);
    let total = format!("{whole}{fraction}")
        .parse::<u128>()
        .ok()?
        .checked_mul(factor)?
        .checked_add(scale / 2)?;
    u64::try_from(total / scale).ok()
}

fn advice(text: &str, examples: &str) -> String {
    match text {
        _ if text.starts_with('-') => "it cannot be negative".into(),
        _ if text.contains(',') => format!("write `{}`", text.replace(',', ".")),
        _ => format!("write a number with its unit, such as {examples}"),
    }
}

fn is_zero(number: &str) -> bool {
    number.parse() == Ok(0.0)
}

/// Moves the point in the text, since multiplying would turn 7% into 7.000000000000001%.
fn shifted(number: &str, places: i32) -> Option<f64> {
    format!("{number}e{places}").parse().ok()
}

#[cfg(test)]
mod tests {
    use proptest::proptest;

    use super::*;

    #[test]
    fn times_are_read_exactly() {
        let cases = [("250us", 250_000), ("8.7ms", 8_700_000), ("1.5 s", 1_500_000_000), ("0", 0)];
        for (text, nanos) in cases.into_iter().chain([("2min", 120_000_000_000), (".5µs", 500)]) {
            assert_eq!(time(text), Ok(Duration::from_nanos(nanos)), "{text}");
        }
        for text in ["2", "-1s", "1,5s", "1e3ms", "5m", "s", "1.2.3s", "", "9999999h", "NaNs"] {
            assert!(time(text).is_err(), "{text}");
        }
    }

    #[test]
    fn rates_are_bits_however_they_are_spelt() {
        for text in
            ["10Mbit", "10Mbps", "10 Mbit/s", "10mbit", "10000kbit", "0.01Gbit", "10000Kbps"]
        {
            assert_eq!(rate(text), Ok(10_000_000), "{text}");
        }
        for text in ["100", "0", "10MB/s", "10MBps", "10M", "0.1bit", "11Tbit", "-1Mbit"] {
            assert!(rate(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_range_may_be_open_but_not_empty() {
        assert_eq!(range("..2%", share), Ok(Range { low: None, high: Some(0.02) }));
        assert_eq!(range("100%..", share), Ok(Range { low: Some(1.0), high: None }));
        for text in ["..", "2s..1s", "1s", "1..2s", "1s...5s"] {
            assert!(range(text, time).is_err(), "{text}");
        }
    }

    #[test]
    fn a_share_keeps_its_last_digit() {
        let long = share("97.002374116864345%").unwrap();
        assert_eq!(share(&show_share(long)), Ok(long));
        assert_eq!(
            [0.0, 0.005, 0.07, 0.1, 1.0].map(show_share),
            ["0%", "0.5%", "7%", "10%", "100%"]
        );
    }

    proptest! {
        #[test]
        fn what_is_shown_reads_back(nanos in 0..1u64 << 54, percent in "[0-9]{1,2}\\.[0-9]{1,20}%") {
            let (span, loss) = (Duration::from_nanos(nanos), share(&percent).unwrap());
            assert_eq!(time(&show_time(span)), Ok(span));
            assert_eq!(share(&show_share(loss)), Ok(loss));
            let count = 1 + nanos % 10u64.pow(1 + nanos as u32 % 12);
            assert_eq!(rate(&show_rate(count)), Ok(count));
            assert_eq!(queue_limit(&show_queue_limit(QueueLimit::Bytes(count))), Ok(QueueLimit::Bytes(count)));
        }
    }
}
