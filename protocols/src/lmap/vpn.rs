//! The VPN service: adjacencies become tunnels, and a server admits from a client only what that has asked for.
//!
//! ```text
//! service object 0: address (4) | count of kinds (1) | kinds of tunnel (1 each) | a client's filter, as text
//! ```

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use bytes::Buf;
use click_lite::Pattern;
use serde::{Deserialize, Serialize};

use super::member::Member;
use super::node::Node;
use super::settings::{Mode, Settings};
use crate::overlay::machine::{Carrier, Event, Life, Machine, Source, Transmit};
use crate::overlay::text::take;
use crate::overlay::tunnels::{self, Arrival, Identity, Kind, Tunnels, Wish, ipv4};
use crate::overlay::{Address, Key, Loss};

pub(super) const SERVICE: u16 = 0;

/// What a member announces of its end of the tunnels.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Offer {
    pub address: Ipv4Addr,
    /// The best first.
    pub kinds: Vec<Kind>,
    pub filter: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Status {
    pub community: String,
    pub mode: Mode,
    pub roles: Vec<String>,
    pub in_core: bool,
    pub members: Vec<MemberStatus>,
    #[serde(flatten)]
    pub tunnels: tunnels::Status,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct MemberStatus {
    pub name: String,
    /// Absent if it takes no part in the VPN.
    pub address: Option<Ipv4Addr>,
    pub endpoint: SocketAddr,
    pub roles: Vec<String>,
    pub client: bool,
    pub adjacent: bool,
    pub filter: Option<String>,
    /// As text, by their services' numbers.
    pub objects: BTreeMap<String, String>,
}

pub(super) struct Vpn {
    node: Node,
    kinds: Vec<Kind>,
    tunnels: Tunnels,
    /// What each client may send.
    clients: BTreeMap<Address, Pattern>,
    /// By address: the member that had it first.
    holders: BTreeMap<Address, String>,
    /// Adjacent members that can have no tunnel.
    refused: BTreeSet<String>,
    was_in_core: bool,
}

/// Reads a pattern like tcpdump's.
pub fn filter(text: &str) -> Result<Pattern, String> {
    crate::ron::internal::pattern(text, &BTreeMap::new())
}

impl Offer {
    pub fn to_bytes(&self) -> Vec<u8> {
        let kinds = self.kinds.iter().map(|&kind| kind as u8);
        let start = self.address.octets().into_iter().chain([self.kinds.len() as u8]).chain(kinds);
        start.chain(self.filter.iter().flat_map(|it| it.bytes())).collect()
    }

    /// Kinds that this version lacks are passed over.
    fn of(member: &Member) -> Option<Self> {
        let mut bytes = member.object(SERVICE)?;
        let (address, count) = (bytes.try_get_u32().ok()?.into(), bytes.try_get_u8().ok()?);
        let kinds = take(&mut bytes, count.into()).ok()?.iter().filter_map(|&it| Kind::of(it));
        let filter = Some(str::from_utf8(bytes).ok()?.to_owned()).filter(|it| !it.is_empty());
        Some(Self { address, kinds: kinds.collect(), filter })
    }
}

impl Vpn {
    pub fn new(
        mut settings: Settings,
        offer: Offer,
        key: &Key,
        life: Life,
        now: Duration,
    ) -> Result<Self, String> {
        settings.objects.insert(SERVICE, offer.to_bytes());
        let (name, is_transit) = (settings.name.clone(), settings.mode != Mode::Client);
        let identity = Identity { name, address: offer.address, is_transit, unasked: None };
        let tunnels =
            Tunnels::new(identity, key, &format!("lmap {}", settings.community), life, now);
        let node = Node::new(settings, key, life, now)?;
        let (clients, holders, refused) = Default::default();
        Ok(Self {
            was_in_core: node.is_in_core(),
            node,
            kinds: offer.kinds,
            tunnels,
            clients,
            holders,
            refused,
        })
    }

    fn follow_table(&mut self, now: Duration) {
        let changes = Vec::from_iter(std::iter::from_fn(|| self.node.poll_event()));
        if changes.is_empty() {
            return;
        }
        let own_address = self.tunnels.address();
        let (events, is_joined) = (&mut self.tunnels.events, self.node.is_in_core());
        let turns = changes
            .iter()
            .map(|it| Event::Member { peer: it.member().name.clone(), turn: it.turn() });
        events.extend(turns);
        if std::mem::replace(&mut self.was_in_core, is_joined) != is_joined {
            events.push_back(Event::Core { is_joined });
        }
        let (mut wishes, known) = (BTreeMap::new(), std::mem::take(&mut self.refused));
        let adjacent = self.node.members().filter(|member| member.is_adjacent);
        let mut offers = Vec::from_iter(adjacent.filter_map(|it| Some((it, Offer::of(it)?))));
        offers.sort_by_key(|(member, it)| self.holders.get(&it.address) != Some(&member.name));
        self.holders = [(own_address, self.node.settings.name.clone())].into();
        self.clients.clear();
        for (member, offer) in offers {
            let (address, peer) = (offer.address, member.name.clone());
            let holder = self.holders.entry(address).or_insert_with(|| peer.clone()).clone();
            let agreed = match holder == peer {
                true => Kind::agreed(&self.kinds, &offer.kinds).ok_or(Event::Mismatch { peer }),
                false => Err(Event::Clash { address, names: [holder, peer] }),
            };
            let Ok(kind) = agreed else {
                self.refused.insert(member.name.clone());
                events.extend(agreed.err().filter(|_| !known.contains(&member.name)));
                continue;
            };
            wishes.insert(offer.address, Wish { endpoint: member.endpoint, kind });
            if member.is_client {
                let admitted = offer.filter.map_or(Ok(Pattern::All(Vec::new())), |it| filter(&it));
                self.clients.insert(offer.address, admitted.unwrap_or(Pattern::Any(Vec::new())));
            }
        }
        self.tunnels.wish(wishes, now);
    }

    /// Later fragments have no ports, and are of no use without their first.
    fn admit(&self, arrival: &Arrival) -> Result<(), Loss> {
        let Some(pattern) = self.clients.get(&arrival.from) else { return Ok(()) };
        let ip = ipv4(arrival.packet).ok_or(Loss::Malformed)?;
        (ip.source() == arrival.from).then_some(()).ok_or(Loss::Stranger)?;
        let is_later = ip.is_fragment() && ip.transport().is_empty();
        (is_later || pattern.matches(Some(&ip))).then_some(()).ok_or(Loss::Filtered)
    }
}

impl Machine for Vpn {
    type Event = Event;

    fn handle_timeout(&mut self, now: Duration) {
        self.node.handle_timeout(now);
        self.follow_table(now);
        self.tunnels.handle_timeout(now, false);
    }

    fn deadline(&self) -> Duration {
        self.node.deadline().min(self.tunnels.deadline())
    }

    fn poll_transmit(&mut self) -> Option<Transmit> {
        self.node.poll_transmit().or_else(|| self.tunnels.outbox.pop_front())
    }

    fn poll_event(&mut self) -> Option<Event> {
        self.tunnels.events.pop_front()
    }

    fn count_loss(&mut self, why: Loss) {
        self.tunnels.count_loss(why);
    }
}

impl Carrier for Vpn {
    type Status = Status;

    fn handle_datagram<'a>(
        &mut self,
        source: Source,
        datagram: &'a mut [u8],
        now: Duration,
    ) -> Result<Option<&'a [u8]>, Loss> {
        let Source::Udp(source) = source else { return Err(Loss::Malformed) };
        if datagram.first() != Some(&tunnels::MARK) {
            self.node.handle_datagram(source, datagram, now)?;
            self.follow_table(now);
            return Ok(None);
        }
        let Some(arrival) = self.tunnels.handle_datagram(source, datagram, now)? else {
            return Ok(None);
        };
        self.admit(&arrival).and_then(|()| self.tunnels.forward(arrival))
    }

    fn send(&mut self, packet: &[u8]) -> Result<(), Loss> {
        self.tunnels.send(packet)
    }

    fn leave(&mut self, _: Duration) {
        self.node.leave();
        self.tunnels.leave();
    }

    fn status(&self, _: Duration) -> Status {
        let words = |roles: &[super::Role]| roles.iter().map(ToString::to_string).collect();
        let members = self.node.members().map(|member| {
            let (offer, objects) =
                (Offer::of(member), member.objects().filter(|it| it.0 != SERVICE));
            let objects =
                objects.map(|(it, bytes)| (it.to_string(), String::from_utf8_lossy(bytes).into()));
            MemberStatus {
                name: member.name.clone(),
                address: offer.as_ref().map(|offer| offer.address),
                endpoint: member.endpoint,
                roles: words(&member.roles),
                client: member.is_client,
                adjacent: member.is_adjacent,
                filter: offer.and_then(|offer| offer.filter),
                objects: objects.collect(),
            }
        });
        let settings = &self.node.settings;
        Status {
            community: settings.community.clone(),
            mode: settings.mode,
            roles: words(settings.roles_in_force()),
            in_core: self.node.is_in_core(),
            members: members.collect(),
            tunnels: self.tunnels.status(),
        }
    }
}
