//! Ethernet II frames.

pub(crate) type Mac = [u8; 6];

pub(crate) const HEADER_LEN: usize = 14;
pub(crate) const IPV4: u16 = 0x0800;
pub(crate) const IPV6: u16 = 0x86dd;
const VLAN_TAGS: [u16; 2] = [0x8100, 0x88a8];

pub(crate) struct Ethernet<'a> {
    header: &'a [u8; HEADER_LEN],
    payload: &'a [u8],
}

impl<'a> Ethernet<'a> {
    pub fn new(frame: &'a [u8]) -> Option<Self> {
        let (header, payload) = frame.split_first_chunk()?;
        Some(Self { header, payload })
    }

    pub fn is_addressed_to(&self, mac: &Mac) -> bool {
        self.header.starts_with(mac)
    }

    pub fn ethertype(&self) -> u16 {
        u16::from_be_bytes([self.header[12], self.header[13]])
    }

    /// The type of the payload behind any VLAN tags, and its offset in the frame.
    pub fn untagged(&self) -> Option<(u16, usize)> {
        let (mut ethertype, mut tags) = (self.ethertype(), 0);
        while VLAN_TAGS.contains(&ethertype) {
            ethertype = u16::from_be_bytes(*self.payload.get(tags + 2..)?.first_chunk()?);
            tags += 4;
        }
        Some((ethertype, HEADER_LEN + tags))
    }
}

pub(crate) fn set_addresses(frame: &mut [u8], source: &Mac, destination: &Mac) {
    if let Some(header) = frame.first_chunk_mut::<HEADER_LEN>() {
        header[..6].copy_from_slice(destination);
        header[6..12].copy_from_slice(source);
    }
}

pub(crate) fn write_ipv4_header(frame: &mut [u8], source: &Mac, destination: &Mac) {
    set_addresses(frame, source, destination);
    if let Some(header) = frame.first_chunk_mut::<HEADER_LEN>() {
        header[12..].copy_from_slice(&IPV4.to_be_bytes());
    }
}
