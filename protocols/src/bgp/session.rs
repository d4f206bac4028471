//! One session, from a TCP connection that the other end has made.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use bgpkit_parser::models::{AsnLength, BgpMessage, CapabilityValue, ParamValue};
use bgpkit_parser::parser::bgp::parse_bgp_message;
use bytes::Bytes;

use super::update::{self, HEADER_LEN, LARGEST_MESSAGE, Update, frame};

const OPEN: u8 = 1;
const NOTIFICATION: u8 = 3;
const KEEPALIVE: u8 = 4;
const ROUTE_REFRESH: u8 = 5;
/// The shorter of the two ends' counts.
const HOLD_S: u16 = 90;
/// Stands for an AS number that needs four bytes.
const AS_TRANS: u16 = 23456;

pub struct Session {
    /// This end's address, and so the next hop of all routes. It decides their family.
    local: IpAddr,
    /// Present once the other end's OPEN has come. Zero is for ever.
    hold: Option<Duration>,
    is_established: bool,
    wants_all: bool,
    heard: Duration,
    spoke: Duration,
    inbox: Vec<u8>,
    /// For the caller to send, and to take from.
    pub outbox: Vec<u8>,
}

/// Ends a session. The outbox may still hold a word about it for the other end.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Fault {
    #[error("the other end has closed it, with the code {0}/{1}")]
    Notified(u8, u8),
    #[error("the other end has been silent for the hold time")]
    Silent,
    #[error("the other end does not speak BGP")]
    Garbled,
    #[error("the other end lacks AS numbers of four bytes")]
    ShortAsNumbers,
}

impl Session {
    /// Times count from any moment.
    pub fn new(asn: u32, id: Ipv4Addr, local: IpAddr, now: Duration) -> Self {
        let multiprotocol = [1, 4, 0, if local.is_ipv4() { 1 } else { 2 }, 0, 1];
        let (route_refresh, long_as_numbers) = ([2, 0], [65, 4]);
        let capabilities =
            [&multiprotocol[..], &route_refresh, &long_as_numbers, &asn.to_be_bytes()].concat();
        let (len, short) = (capabilities.len() as u8, u16::try_from(asn).unwrap_or(AS_TRANS));
        let open = [
            &[4][..],
            &short.to_be_bytes(),
            &HOLD_S.to_be_bytes(),
            &id.octets(),
            &[len + 2, 2, len],
            &capabilities,
        ];
        let (inbox, mut outbox) = (Vec::new(), Vec::new());
        frame(OPEN, &open.concat(), &mut outbox);
        Self {
            local,
            hold: None,
            is_established: false,
            wants_all: false,
            heard: now,
            spoke: now,
            inbox,
            outbox,
        }
    }

    pub fn is_established(&self) -> bool {
        self.is_established
    }

    /// Whether the other end has asked for all routes again since the last call.
    pub fn poll_refresh(&mut self) -> bool {
        std::mem::take(&mut self.wants_all)
    }

    pub fn handle_bytes(&mut self, bytes: &[u8], now: Duration) -> Result<(), Fault> {
        let inbox = [&std::mem::take(&mut self.inbox), bytes].concat();
        let mut rest = &inbox[..];
        while let Some(&[ref marker @ .., high, low, kind]) = rest.first_chunk::<HEADER_LEN>() {
            let len = usize::from(u16::from_be_bytes([high, low]));
            if *marker != [0xff; 16] || !(HEADER_LEN..=LARGEST_MESSAGE).contains(&len) {
                return Err(self.refuse([1, 1], Fault::Garbled));
            }
            let Some((message, after)) = rest.split_at_checked(len) else { break };
            (rest, self.heard) = (after, now);
            match (kind, &message[HEADER_LEN..]) {
                (OPEN, _) => self.handle_open(message)?,
                (KEEPALIVE, _) => self.is_established = self.hold.is_some(),
                (ROUTE_REFRESH, _) => self.wants_all = true,
                (NOTIFICATION, &[code, subcode, ..]) => return Err(Fault::Notified(code, subcode)),
                _ => {}
            }
        }
        self.inbox = rest.into();
        Ok(())
    }

    /// To be called at least every tenth of a second or so.
    pub fn handle_timeout(&mut self, now: Duration) -> Result<(), Fault> {
        let hold = self.hold.unwrap_or(Duration::from_secs(HOLD_S.into()));
        if hold.is_zero() {
            return Ok(());
        } else if now > self.heard + hold {
            return Err(self.refuse([4, 0], Fault::Silent));
        } else if self.hold.is_some() && now >= self.spoke + hold / 3 {
            self.spoke = now;
            frame(KEEPALIVE, &[], &mut self.outbox);
        }
        Ok(())
    }

    pub fn send(&mut self, updates: &[Update]) {
        update::encode(updates, self.local, &mut self.outbox);
    }

    fn handle_open(&mut self, message: &[u8]) -> Result<(), Fault> {
        let parsed =
            parse_bgp_message(&mut Bytes::copy_from_slice(message), false, &AsnLength::Bits32);
        let Ok(BgpMessage::Open(open)) = parsed else {
            return Err(self.refuse([2, 0], Fault::Garbled));
        };
        let has_long_numbers = open.opt_params.iter().any(|it| {
            matches!(&it.param_value, ParamValue::Capacities(all)
                if all.iter().any(|it| matches!(it.value, CapabilityValue::FourOctetAs(_))))
        });
        if !has_long_numbers {
            return Err(self.refuse([2, 7], Fault::ShortAsNumbers));
        }
        self.hold = Some(Duration::from_secs(open.hold_time.min(HOLD_S).into()));
        frame(KEEPALIVE, &[], &mut self.outbox);
        Ok(())
    }

    fn refuse(&mut self, code: [u8; 2], fault: Fault) -> Fault {
        frame(NOTIFICATION, &code, &mut self.outbox);
        fault
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn session() -> Session {
        Session::new(4_200_000_000, [10, 0, 0, 1].into(), [10, 0, 0, 1].into(), Duration::ZERO)
    }

    /// A byte at a time.
    fn pass(from: &mut Session, to: &mut Session, seconds: u64) -> Result<(), Fault> {
        from.outbox
            .drain(..)
            .try_for_each(|byte| to.handle_bytes(&[byte], Duration::from_secs(seconds)))
    }

    #[test]
    fn keepalives_hold_a_session_and_silence_ends_it() {
        let (mut a, mut b) = (session(), session());
        pass(&mut a, &mut b, 0).unwrap();
        assert!(!b.is_established());
        pass(&mut b, &mut a, 0).and(pass(&mut a, &mut b, 0)).unwrap();
        assert!(a.is_established() && b.is_established());
        a.handle_timeout(Duration::from_secs(30)).and(pass(&mut a, &mut b, 30)).unwrap();
        assert_eq!(b.handle_timeout(Duration::from_secs(120)), Ok(()));
        assert_eq!(b.handle_timeout(Duration::from_secs(121)), Err(Fault::Silent));
        assert_eq!(pass(&mut b, &mut a, 121), Err(Fault::Notified(4, 0)));
    }

    #[test]
    fn what_is_not_bgp_ends_a_session() {
        assert_eq!(
            session().handle_bytes(b"GET / HTTP/1.0\r\n\r\n\r\n", Duration::ZERO),
            Err(Fault::Garbled)
        );
    }
}
