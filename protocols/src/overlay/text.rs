//! Names on the wire, each after one byte of length.

use bytes::{Buf, BufMut};

use super::Loss;

pub(crate) const LONGEST_NAME: usize = 63;

/// Such a name is safe in a log and on a terminal.
pub(crate) fn is_name(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    (1..=LONGEST_NAME).contains(&text.len()) && text.bytes().all(is_allowed)
}

pub(crate) fn put_name(bytes: &mut Vec<u8>, name: &str) {
    bytes.put_u8(name.len() as u8);
    bytes.put_slice(name.as_bytes());
}

pub(crate) fn take_name<'a>(bytes: &mut &'a [u8]) -> Result<&'a str, Loss> {
    let len = bytes.try_get_u8()?.into();
    str::from_utf8(take(bytes, len)?).ok().filter(|it| is_name(it)).ok_or(Loss::Malformed)
}

pub(crate) fn take<'a>(bytes: &mut &'a [u8], len: usize) -> Result<&'a [u8], Loss> {
    bytes.split_off(..len).ok_or(Loss::Malformed)
}

/// A message must have nothing after its end.
pub(crate) fn ended<T>(value: T, rest: &[u8]) -> Result<T, Loss> {
    if rest.is_empty() { Ok(value) } else { Err(Loss::Malformed) }
}
