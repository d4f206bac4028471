//! ```text
//! probe:  0x52 | 1 | nonce (8) | UDP port for the answer (2) | tag (16)         in IP, with a router alert
//! answer: 0x52 | 2 from the target, 3 from a member on the way | nonce (8) | address (4) | name | tag (16)
//! ```

use bytes::{Buf, BufMut};

use crate::overlay::envelope::Seal;
use crate::overlay::text::{ended, put_name, take_name};
use crate::overlay::{Address, Loss};

const MARK: u8 = 0x52;
const PROBE: u8 = 1;
const FROM_TARGET: u8 = 2;
const ON_THE_WAY: u8 = 3;

pub(super) enum Message<'a> {
    Probe { nonce: u64, port: u16 },
    Answer { nonce: u64, is_target: bool, address: Address, name: &'a str },
}

impl<'a> Message<'a> {
    pub fn read(datagram: &'a [u8], seal: &Seal) -> Result<Self, Loss> {
        datagram.starts_with(&[MARK]).then_some(()).ok_or(Loss::Malformed)?;
        let mut bytes = seal.unstamp(datagram)?;
        let ([_, kind], nonce) = (bytes.try_get_u16()?.to_be_bytes(), bytes.try_get_u64()?);
        let message = match kind {
            PROBE => Self::Probe { nonce, port: bytes.try_get_u16()? },
            FROM_TARGET | ON_THE_WAY => {
                let (address, name) = (bytes.try_get_u32()?.into(), take_name(&mut bytes)?);
                Self::Answer { nonce, is_target: kind == FROM_TARGET, address, name }
            }
            _ => return Err(Loss::Malformed),
        };
        ended(message, bytes)
    }

    pub fn to_bytes(&self, seal: &Seal) -> Vec<u8> {
        let mut bytes = vec![MARK];
        match *self {
            Self::Probe { nonce, port } => {
                bytes.put_u8(PROBE);
                bytes.put_u64(nonce);
                bytes.put_u16(port);
            }
            Self::Answer { nonce, is_target, address, name } => {
                bytes.put_u8(if is_target { FROM_TARGET } else { ON_THE_WAY });
                bytes.put_u64(nonce);
                bytes.put_u32(address.into());
                put_name(&mut bytes, name);
            }
        }
        seal.stamp(bytes)
    }
}
