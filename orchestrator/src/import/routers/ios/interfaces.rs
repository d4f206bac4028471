//! The lines of an interface that are not about a protocol, and what its name tells.

use ipnet::{IpNet, Ipv4Net};

use crate::import::Outcome;
use crate::import::routers::model::{MBIT, Place, Port, SHUT_DOWN};

/// Each with its short form and its kbit/s. The first that starts with some letters is what those stand for.
const KINDS: [(&str, &str, Option<u64>); 16] = [
    ("Ethernet", "Et", Some(10_000)),
    ("FastEthernet", "Fa", Some(100_000)),
    ("GigabitEthernet", "Gi", Some(1_000_000)),
    ("TwoGigabitEthernet", "Tw", Some(2_500_000)),
    ("FiveGigabitEthernet", "Fi", Some(5_000_000)),
    ("TenGigabitEthernet", "Te", Some(10_000_000)),
    ("TenGigE", "Te", Some(10_000_000)),
    ("TwentyFiveGigE", "Twe", Some(25_000_000)),
    ("FortyGigabitEthernet", "Fo", Some(40_000_000)),
    ("HundredGigE", "Hu", Some(100_000_000)),
    ("FourHundredGigE", "Fou", Some(400_000_000)),
    ("Serial", "Se", Some(1_544)),
    ("Tunnel", "Tu", Some(100)),
    ("Port-channel", "Po", None),
    ("Loopback", "Lo", None),
    ("Vlan", "Vlan", Some(1_000_000)),
];
/// What FRR takes an interface for, as Linux says so of a virtual one.
const LINUX_BANDWIDTH: u64 = 10_000 * MBIT;

/// Of `Gi0/1`, or of `GigabitEthernet 0/1`.
pub fn full_name(words: &[&str], is_frr: bool) -> String {
    let name = match *words {
        [kind, number, ..] if number.starts_with(|c: char| c.is_ascii_digit()) => {
            format!("{kind}{number}")
        }
        _ => words.first().copied().unwrap_or_default().into(),
    };
    let (letters, number) = name.split_at(name.find(|c: char| c.is_ascii_digit()).unwrap_or(0));
    let is_meant = |kind: &&str| {
        kind.get(..letters.len()).is_some_and(|start| start.eq_ignore_ascii_case(letters))
    };
    match KINDS.iter().map(|it| it.0).find(is_meant) {
        Some(kind) if !is_frr && !letters.is_empty() => format!("{kind}{number}"),
        _ => name,
    }
}

/// As Cisco's own commands shorten it.
pub fn short_name(name: &str) -> String {
    let short = KINDS
        .iter()
        .find_map(|(long, short, _)| Some(format!("{short}{}", name.strip_prefix(long)?)));
    short.unwrap_or(name.into())
}

/// Returns whether the line is carried over.
pub fn follow<'a>(
    port: &mut Port<'a>,
    words: &[&str],
    line: &str,
    place: Place<'a>,
    is_frr: bool,
) -> Outcome<bool> {
    match *words {
        ["description", ..] => {
            let text = line.trim().split_once(char::is_whitespace).unwrap_or_default().1;
            port.description = Some((text.trim().into(), place));
        }
        ["ip" | "ipv6", "address", prefix] | ["ip", "address", prefix, "secondary"]
            if prefix.contains('/') =>
        {
            port.add_address(place.parse(prefix, "an address with a length")?, place, false)?
        }
        ["ip", "address", address, mask, ref rest @ ..] if mask.contains('.') => {
            port.add_address(masked(address, mask, place)?, place, rest.is_empty())?
        }
        ["ipv4", "address", ..] => {
            place.note("this seems to be IOS XR, whose addresses and protocols vini does not read")
        }
        ["shutdown"] => port.absence = port.absence.or(Some(SHUT_DOWN)),
        ["no", "shutdown"] => _ = port.absence.take_if(|why| *why == SHUT_DOWN),
        ["vrf", ..] | ["ip", "vrf", ..] => port.absence = Some("it is in a VRF"),
        ["channel-group", number, ..] => port.bundle = Some(format!("Port-channel{number}")),
        ["mtu", mtu] => port.mtu = port.mtu.or(Some(place.parse(mtu, "an MTU")?)),
        ["ip", "mtu", mtu] => port.mtu = Some(place.parse(mtu, "an MTU")?),
        ["bandwidth", number] if number != "inherit" => {
            port.bandwidth = Some(
                if is_frr { MBIT } else { 1000 }
                    * u64::from(place.parse::<u32>(number, "a bandwidth")?),
            )
        }
        ["speed", number] => match number.parse::<u32>() {
            Ok(speed) => port.bandwidth = port.bandwidth.or(Some(MBIT * u64::from(speed))),
            Err(_) => return Ok(false),
        },
        // As in vini.
        ["no", "switchport"]
        | ["no", "ip", "address"]
        | ["ip", "unnumbered", _]
        | ["ipv6", "enable"] => {}
        _ => return Ok(false),
    }
    Ok(true)
}

pub fn usual_bandwidth(name: &str, is_frr: bool) -> Option<u64> {
    if is_frr {
        Some(LINUX_BANDWIDTH)
    } else {
        Some(1000 * KINDS.iter().find(|it| name.starts_with(it.0))?.2?)
    }
}

pub fn masked(address: &str, mask: &str, place: Place) -> Outcome<IpNet> {
    let prefix =
        Ipv4Net::with_netmask(place.parse(address, "an address")?, place.parse(mask, "a mask")?);
    prefix.map(Into::into).map_err(|_| {
        place.0.fault(place.1, format!("`{mask}` is not a mask"), "its ones must all come first")
    })
}
