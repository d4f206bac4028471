//! The rates that network maps mean by their labels, such as `OC-192` or `10 GE`.

use crate::experiment::quantity;

/// That of OC-1. STM-1 has three times as much.
const OPTICAL_CARRIER: u64 = 51_840_000;
const CARRIERS: [(&str, u64); 9] = [
    ("t1", 1_544_000),
    ("ds1", 1_544_000),
    ("e1", 2_048_000),
    ("e3", 34_368_000),
    ("t3", 44_736_000),
    ("ds3", 44_736_000),
    ("fe", 100_000_000),
    ("ge", 1_000_000_000),
    ("gige", 1_000_000_000),
];

/// `None` unless the whole label says one rate. `OC48/STM16` says it twice.
pub(super) fn rate(label: &str) -> Option<u64> {
    quantity::rate(label.trim()).ok().or_else(|| {
        let mut each = label.split('/').map(|name| carrier(&name.replace(['-', ' '], "")));
        let first = each.next()??;
        each.all(|other| other == Some(first)).then_some(first)
    })
}

fn carrier(name: &str) -> Option<u64> {
    let lower = name.to_lowercase();
    let level = |start| {
        lower
            .strip_prefix(start)?
            .trim_end_matches('c')
            .parse::<u16>()
            .ok()
            .filter(|&it| (1..=768).contains(&it))
    };
    let in_gigabits =
        ["gige", "gbe", "ge", "gethernet"].iter().find_map(|end| lower.strip_suffix(end));
    (CARRIERS.iter().find(|it| it.0 == lower).map(|it| it.1))
        .or_else(|| Some(OPTICAL_CARRIER * u64::from(level("oc")?)))
        .or_else(|| Some(OPTICAL_CARRIER * 3 * u64::from(level("stm")?)))
        .or_else(|| quantity::rate(&format!("{}Gbit", in_gigabits?)).ok())
        .or_else(|| {
            quantity::rate(&format!("{name}bit")).ok().filter(|_| name.ends_with(['M', 'G']))
        })
}
