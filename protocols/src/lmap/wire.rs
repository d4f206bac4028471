//! ```text
//! 0x4c | community | flags (1) | name | version (8) | ms between refreshes (4)
//!      | count of roles (1) | for each: hub or leaf (1), ambit (2)
//!      | for each service object: service (2), length (2), bytes | tag (16)
//! ```

use std::time::Duration;

use bytes::{Buf, BufMut};

use super::roles::{Role, contradiction};
use super::settings::{MOST_ROLES, Objects, REFRESHES, check_objects};
use crate::overlay::Loss;
use crate::overlay::envelope::Seal;
use crate::overlay::text::{put_name, take, take_name};

const MARK: u8 = 0x4c;

#[derive(Clone, Copy, Default)]
pub(super) struct Flags {
    pub is_leaving: bool,
    /// Its sender is new, and wants to hear of the others now.
    pub is_asking: bool,
    /// It was sent to a unicast peer, which is to send its own back.
    pub is_to_peer: bool,
    pub is_in_stub: bool,
    pub is_client: bool,
}

pub(super) struct Announcement<'a> {
    pub flags: Flags,
    pub name: &'a str,
    /// It rises with each datagram.
    pub version: u64,
    pub refresh: Duration,
    pub roles: Vec<Role>,
    pub objects: Objects,
}

impl<'a> Announcement<'a> {
    /// Another community has another key, so it is told apart before the tag is checked.
    pub fn read(datagram: &'a [u8], community: &str, seal: &Seal) -> Result<Self, Loss> {
        let mut start = datagram.strip_prefix(&[MARK]).ok_or(Loss::Malformed)?;
        (take_name(&mut start)? == community).then_some(()).ok_or(Loss::Foreign)?;
        let mut bytes = seal.unstamp(datagram)?;
        take(&mut bytes, datagram.len() - start.len())?;
        let bits = bytes.try_get_u8()?;
        let [is_leaving, is_asking, is_to_peer, is_in_stub, is_client] =
            [1, 2, 4, 8, 16].map(|bit| bits & bit != 0);
        let flags = Flags { is_leaving, is_asking, is_to_peer, is_in_stub, is_client };
        let (name, version) = (take_name(&mut bytes)?, bytes.try_get_u64()?);
        let refresh = Duration::from_millis(bytes.try_get_u32()?.into());
        let roles =
            (0..bytes.try_get_u8()?).map(|_| match (bytes.try_get_u8()?, bytes.try_get_u16()?) {
                (1, ambit) => Ok(Role::Hub(ambit)),
                (2, ambit) => Ok(Role::Leaf(ambit)),
                _ => Err(Loss::Malformed),
            });
        let (roles, mut objects) = (roles.collect::<Result<Vec<_>, _>>()?, Objects::new());
        while bytes.has_remaining() {
            let (service, len) = (bytes.try_get_u16()?, bytes.try_get_u16()?);
            objects.insert(service, take(&mut bytes, len.into())?.into());
        }
        let is_sound = REFRESHES.contains(&refresh)
            && roles.len() <= MOST_ROLES
            && contradiction(&roles).is_none()
            && check_objects(&objects).is_ok();
        let this = Self { flags, name, version, refresh, roles, objects };
        is_sound.then_some(this).ok_or(Loss::Malformed)
    }

    pub fn to_bytes(&self, community: &str, seal: &Seal) -> Vec<u8> {
        let Flags { is_leaving, is_asking, is_to_peer, is_in_stub, is_client } = self.flags;
        let bits = [is_client, is_in_stub, is_to_peer, is_asking, is_leaving];
        let mut bytes = vec![MARK];
        put_name(&mut bytes, community);
        bytes.put_u8(bits.into_iter().fold(0, |all, bit| all << 1 | u8::from(bit)));
        put_name(&mut bytes, self.name);
        bytes.put_u64(self.version);
        bytes.put_u32(self.refresh.as_millis() as u32);
        bytes.put_u8(self.roles.len() as u8);
        for &role in &self.roles {
            let (kind, ambit) = match role {
                Role::Hub(ambit) => (1, ambit),
                Role::Leaf(ambit) => (2, ambit),
            };
            bytes.put_u8(kind);
            bytes.put_u16(ambit);
        }
        for (&service, object) in &self.objects {
            bytes.put_u16(service);
            bytes.put_u16(object.len() as u16);
            bytes.put_slice(object);
        }
        seal.stamp(bytes)
    }
}
