//! Records of members, one after another.
//!
//! ```text
//! address (4) | life (4) | number (4) | age in s (2) | IP version or 0 (1) | IP, port | length (1) | name
//! ```

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bytes::{Buf, BufMut};

use super::link_state::Version;
use crate::overlay::text::{is_name, put_name, take_name};
use crate::overlay::{Address, Loss};

/// So many fit the least MTU of IPv6.
pub(in crate::ron) const MOST_RECORDS: usize = 10;

#[derive(Clone, Debug, PartialEq)]
pub(in crate::ron) struct Record {
    pub address: Address,
    pub version: Version,
    /// Since the member was last heard of.
    pub age: Duration,
    /// Where the sender reaches it. A member does not know that of itself.
    pub endpoint: Option<SocketAddr>,
    /// Empty if it has none.
    pub name: String,
}

pub(in crate::ron) fn read(mut bytes: &[u8]) -> Result<Vec<Record>, Loss> {
    let mut records = Vec::new();
    while !bytes.is_empty() {
        let (address, version) = (bytes.try_get_u32()?.into(), Version::read(&mut bytes)?);
        let age = Duration::from_secs(bytes.try_get_u16()?.into());
        let ip = match bytes.try_get_u8()? {
            0 => None,
            4 => Some(IpAddr::V4(bytes.try_get_u32()?.into())),
            6 => Some(IpAddr::V6(bytes.try_get_u128()?.into())),
            _ => return Err(Loss::Malformed),
        };
        let endpoint =
            ip.map(|ip| bytes.try_get_u16().map(|port| (ip, port).into())).transpose()?;
        let name = match bytes.strip_prefix(&[0]) {
            Some(rest) => {
                bytes = rest;
                String::new()
            }
            None => take_name(&mut bytes)?.into(),
        };
        records.push(Record { address, version, age, endpoint, name });
    }
    Ok(records)
}

pub(in crate::ron) fn to_bytes(records: &[Record]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for record in records {
        bytes.put_u32(record.address.into());
        record.version.write(&mut bytes);
        bytes.put_u16(record.age.as_secs().try_into().unwrap_or(u16::MAX));
        match record.endpoint.map(|endpoint| endpoint.ip()) {
            None => bytes.put_u8(0),
            Some(IpAddr::V4(ip)) => bytes.extend([4].into_iter().chain(ip.octets())),
            Some(IpAddr::V6(ip)) => bytes.extend([6].into_iter().chain(ip.octets())),
        }
        record.endpoint.iter().for_each(|endpoint| bytes.put_u16(endpoint.port()));
        put_name(&mut bytes, if is_name(&record.name) { &record.name } else { "" });
    }
    bytes
}
