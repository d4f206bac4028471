//! Records of members, one after another.
//!
//! ```text
//! address (4) | life (4) | number (4) | age in s (2) | IP version or 0 (1) | IP, port | length (1) | name
//! ```

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bytes::{Buf, BufMut};

use super::link_state::Version;
use crate::overlay::{Address, Loss};

const LONGEST_NAME: usize = 63;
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
        let len = bytes.try_get_u8()?.into();
        let name = bytes.split_off(..len).filter(|name| is_name(name)).ok_or(Loss::Malformed)?;
        let name = String::from_utf8_lossy(name).into_owned();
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
        let name = Some(record.name.as_bytes()).filter(|name| is_name(name)).unwrap_or_default();
        bytes.put_u8(name.len() as u8);
        bytes.put_slice(name);
    }
    bytes
}

/// Names are shown on terminals.
fn is_name(bytes: &[u8]) -> bool {
    bytes.len() <= LONGEST_NAME
        && bytes.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte))
}
