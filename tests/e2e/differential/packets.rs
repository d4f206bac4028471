//! Seeded frames from `a`, ordinary and odd, for the regions 10.9.N.0/24 and fd09::N00/120.

use std::net::{IpAddr, Ipv6Addr};

use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::{Rng, SeedableRng};

const UDP: u8 = 17;
const IPV4_OPTIONS: [&[u8]; 5] = [
    &[1, 1, 1, 0],
    // Record route, router alert, a loose source route, and one whose length is wrong.
    &[7, 7, 4, 0, 0, 0, 0, 0],
    &[148, 4, 0, 0],
    &[131, 7, 4, 10, 9, 2, 1, 0],
    &[7, 40, 4, 0],
];
/// Each with its type, and without its first byte.
const EXTENSIONS: [(u8, [u8; 7]); 8] = [
    // Hop-by-hop: padding, router alert, and an unknown option that asks for an error.
    (0, [0, 1, 4, 0, 0, 0, 0]),
    (0, [0, 5, 2, 0, 1, 1, 0]),
    (0, [0, 0x9e, 4, 0, 0, 0, 0]),
    // Destination options, a routing header, a first fragment and a later one.
    (60, [0, 1, 4, 0, 0, 0, 0]),
    (60, [9, 0x9e, 4, 0, 0, 0, 0]),
    (43, [0, 253, 1, 0, 0, 0, 0]),
    (44, [0, 0, 1, 0, 0, 0, 7]),
    (44, [0, 0, 8, 0, 0, 0, 7]),
];
const ODD_IPV4: [&str; 9] = [
    "0.0.0.0",
    "127.0.0.1",
    "224.0.0.99",
    "240.0.0.1",
    "255.255.255.255",
    "10.2.0.255",
    "10.2.0.1",
    "10.0.0.1",
    "10.9.6.200",
];
const ODD_IPV6: [&str; 7] =
    ["::", "::1", "ff0e::99", "fe80::99", "fd02::", "fd02::1", "::ffff:10.9.1.1"];

#[derive(Clone, Copy)]
pub struct Region(u8);

pub struct Generator {
    random: Pcg64Mcg,
    router: Vec<u8>,
    serial: u32,
}

struct Draft {
    source: IpAddr,
    destination: IpAddr,
    port: u8,
    ttl: u8,
    class: u8,
    len: usize,
    /// IPv4's flags and offset.
    fragment: u16,
    /// IPv4's options, or IPv6's extension headers.
    more: Vec<u8>,
    protocol: u8,
}

impl Region {
    pub const FLAPPING: Self = Self(8);
    pub const MULTIPATH: Self = Self(9);

    pub fn is_destination_of(self, frame: &[u8]) -> bool {
        match frame[12] {
            0x08 => frame[30..33] == [10, 9, self.0],
            _ => frame[38..40] == [0xfd, 9] && frame[52] == self.0,
        }
    }
}

impl Generator {
    pub fn new(seed: u64, router: &str) -> Self {
        let router = router.split(':').map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect();
        Self { random: Pcg64Mcg::seed_from_u64(seed), router, serial: 0 }
    }

    /// One of a few flows.
    pub fn plain(&mut self, region: Region) -> Vec<u8> {
        let draft = self.draft(region);
        self.frame(&draft)
    }

    pub fn any(&mut self) -> Vec<u8> {
        if self.below(5) == 0 {
            return self.plain(Region::MULTIPATH);
        }
        let region = Region(self.pick(&[1, 1, 2, 2, 3, 4, 5, 6, 7]));
        let mut draft = self.draft(region);
        // Linux sends a source one "no route" or redirect a second, and no node can change that.
        draft.source = match draft.source {
            IpAddr::V4(_) => [10, 8, (self.serial >> 8) as u8, self.serial as u8].into(),
            IpAddr::V6(_) => [0xfd08, 0, 0, 0, 0, 0, 0, self.serial as u16].into(),
        };
        for _ in 0..self.below(3) {
            self.vary(&mut draft);
        }
        let mut frame = self.frame(&draft);
        match self.below(40) {
            // The version and the header's length, the total length, and IPv4's checksum.
            0 => frame[14] ^= 1 << self.below(8),
            1 => frame[if draft.source.is_ipv4() { 17 } else { 19 }] ^= 1 << self.below(8),
            2 | 3 if draft.source.is_ipv4() => frame[25] ^= 1,
            4 => frame.truncate(15 + self.below(frame.len() - 15)),
            5 if frame.len() < 1000 => frame.extend([0; 18]),
            6 => frame[5] ^= 1,
            7 => frame[..6].fill(0xff),
            8 => frame[13] ^= 0x40,
            _ => {}
        }
        frame
    }

    /// One for each end, all ending in the same mark. They take the slow path, and so overtake nothing.
    pub fn last_packets(&mut self) -> (Vec<u8>, Vec<Vec<u8>>) {
        let mark = format!("end {:08}", self.serial).into_bytes();
        let each = [1, 2, 3].map(|link| {
            let (source, destination) = ([10, 1, 0, 3].into(), [10, link, 0, 2].into());
            let draft = Draft {
                source,
                destination,
                len: 60,
                more: IPV4_OPTIONS[0].into(),
                protocol: 59,
                ..self.draft(Region(0))
            };
            let mut frame = self.frame(&draft);
            frame.splice(frame.len() - mark.len().., mark.clone());
            frame
        });
        (mark, each.into())
    }

    fn draft(&mut self, Region(region): Region) -> Draft {
        let host = self.pick(&[1, 200]);
        let (source, destination) = match self.below(2) {
            0 => ([10, 1, 0, 2].into(), [10, 9, region, host].into()),
            _ => (
                "fd01::2".parse().unwrap(),
                Ipv6Addr::new(0xfd09, 0, 0, 0, 0, 0, 0, u16::from_be_bytes([region, host])).into(),
            ),
        };
        let (port, class, len) =
            (self.below(10) as u8, self.pick(&[0, 1, 3, 0xb8]), 80 + self.below(1000));
        Draft {
            source,
            destination,
            port,
            ttl: 64,
            class,
            len,
            fragment: 0x4000,
            more: Vec::new(),
            protocol: UDP,
        }
    }

    fn vary(&mut self, draft: &mut Draft) {
        let is_ipv4 = draft.source.is_ipv4();
        let odd = self.pick(if is_ipv4 { &ODD_IPV4 } else { &ODD_IPV6 }).parse().unwrap();
        match self.below(10) {
            0 | 1 => draft.ttl = self.pick(&[0, 1, 2, 255]),
            2 | 3 => draft.len = self.pick(&[1280, 1281, 1300, 1301, 1320, 1321, 1400, 1401, 1500]),
            4 | 5 if is_ipv4 => {
                draft.fragment = self.pick(&[0, 0x2000, 0x2001, 0x0010, 0x6000, 0x8000])
            }
            6 if is_ipv4 => draft.more = self.pick(&IPV4_OPTIONS).into(),
            4..=6 => {
                let (kind, rest) = self.pick(&EXTENSIONS);
                draft.more.splice(..0, [draft.protocol].into_iter().chain(rest));
                draft.protocol = kind;
            }
            7 => draft.source = odd,
            8 => draft.destination = odd,
            _ if draft.more.is_empty() => draft.protocol = self.pick(&[6, 47, 59, 253]),
            _ => {}
        }
    }

    /// The transport's checksum is always wrong, which no router may mind or mend.
    fn frame(&mut self, draft: &Draft) -> Vec<u8> {
        let &Draft { ttl, class, len, protocol, .. } = draft;
        self.serial += 1;
        let (ethertype, mut ip) = match (draft.source, draft.destination) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                let fields =
                    [len as u16, self.serial as u16, draft.fragment].map(u16::to_be_bytes).concat();
                let first = [0x45 + draft.more.len() as u8 / 4, class];
                let mut header = [
                    &first[..],
                    &fields,
                    &[ttl, protocol, 0, 0],
                    &source.octets(),
                    &destination.octets(),
                    &draft.more,
                ]
                .concat();
                let sum: u32 = header
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&word| u32::from(u16::from_be_bytes(word)))
                    .sum();
                header[10..12].copy_from_slice(&(0xffff - (sum % 0xffff) as u16).to_be_bytes());
                ([0x08, 0x00], header)
            }
            (IpAddr::V6(source), IpAddr::V6(destination)) => {
                let first = (6 << 28 | u32::from(class) << 20).to_be_bytes();
                (
                    [0x86, 0xdd],
                    [
                        &first[..],
                        &(len as u16 - 40).to_be_bytes(),
                        &[protocol, ttl],
                        &source.octets(),
                        &destination.octets(),
                        &draft.more,
                    ]
                    .concat(),
                )
            }
            _ => unreachable!(),
        };
        let rest = (len - ip.len()) as u16;
        ip.extend(
            [
                &[0x80, draft.port, 0, 9][..],
                &rest.to_be_bytes(),
                &[0xba, 0xd0],
                &self.serial.to_be_bytes(),
            ]
            .concat(),
        );
        ip.resize(len, 0xaa);
        [&self.router, &[2, 0, 0, 0, 0, 1][..], &ethertype, &ip].concat()
    }

    fn below(&mut self, limit: usize) -> usize {
        self.random.next_u32() as usize % limit
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }
}

/// Of a plain packet: its addresses and ports.
pub fn flow(frame: &[u8]) -> Vec<u8> {
    frame[if frame[12] == 0x08 { 26..38 } else { 22..58 }].to_vec()
}

/// Leaves out ARP and IPv6's link-local talk, which go by timers. Blanks the number that a kernel gives to its own
/// ICMP, with the checksum over that, and the flow label that it gives to its own ICMPv6.
pub fn comparable(mut frame: Vec<u8>) -> Option<Vec<u8>> {
    match (frame[13], frame.get(20), frame.get(23)) {
        (0x06, ..) => return None,
        (0xdd, ..) if frame[38..40] == [0xff, 2] => return None,
        (0x00, _, Some(1)) => [18, 19, 24, 25].into_iter().for_each(|at| frame[at] = 0),
        (0xdd, Some(58), _) => frame[15..18].fill(0),
        _ => {}
    }
    Some(frame)
}

pub fn pcap(frames: &[Vec<u8>]) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 4 << 16 | 2, 0, 0, 65535, 1].map(u32::to_le_bytes).concat();
    for frame in frames {
        file.extend([0, 0, frame.len() as u32, frame.len() as u32].map(u32::to_le_bytes).concat());
        file.extend(frame);
    }
    file
}
