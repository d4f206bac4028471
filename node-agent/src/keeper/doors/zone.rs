//! A slice's names, as its nodes' files and its name servers give them. No I/O.

use std::collections::BTreeMap;
use std::net::IpAddr;

use hickory_proto::op::{Message, MessageType, Metadata, OpCode, ResponseCode};
use hickory_proto::rr::rdata::{A, AAAA, PTR};
use hickory_proto::rr::{Name, RData, Record, RecordType};
use ipnet::Ipv4Net;

use crate::api::{EGRESS_ADDRESS, HostPlan};

/// Short, as `vini apply` can change a name.
const TTL_S: u32 = 5;

#[derive(Default)]
pub(in crate::keeper) struct Zone {
    /// `SLICE.vini`.
    domain: String,
    /// In lower case, without the domain.
    addresses: BTreeMap<String, Vec<IpAddr>>,
    names: BTreeMap<IpAddr, String>,
    prefixes: Vec<Ipv4Net>,
    pub has_egress: bool,
    /// The text of a node's `/etc/hosts`, and of its `/etc/resolv.conf`.
    pub files: [String; 2],
}

impl Zone {
    pub fn new(slice: &str, plan: &HostPlan) -> Self {
        let (domain, has_egress) = (format!("{slice}.vini"), plan.has_egress());
        let mut zone = Self {
            domain: domain.to_lowercase(),
            prefixes: plan.prefixes(),
            has_egress,
            ..Self::default()
        };
        for line in plan.hosts_file.lines() {
            let entry = line
                .split_once(' ')
                .and_then(|(address, name)| Some((address.parse::<IpAddr>().ok()?, name)));
            let Some((address, name)) = entry.filter(|(address, _)| !address.is_loopback()) else {
                zone.files[0] += &format!("{line}\n");
                continue;
            };
            zone.files[0] += &format!("{line} {name}.{domain}\n");
            zone.addresses.entry(name.to_lowercase()).or_default().push(address);
            zone.names.entry(address).or_insert(format!("{name}.{domain}."));
        }
        let server = has_egress
            .then_some(EGRESS_ADDRESS.addr())
            .or(plan.ingresses().next().map(|(_, ingress)| ingress.gateway()));
        zone.files[1] = server.map_or(String::new(), |server| format!("nameserver {server}\n"));
        zone
    }

    /// `None` if the name is not the slice's.
    pub fn answer(&self, request: &Message) -> Option<Message> {
        let ([question], OpCode::Query) = (&request.queries[..], request.metadata.op_code) else {
            return Some(reply(request, ResponseCode::NotImp));
        };
        let text = question.name.to_ascii().to_lowercase();
        let text = text.trim_end_matches('.');
        let short =
            text.strip_suffix(&self.domain).and_then(|rest| rest.strip_suffix('.')).unwrap_or(text);
        let reversed = question
            .name
            .parse_arpa_name()
            .ok()
            .filter(|prefix| prefix.prefix_len() == prefix.max_prefix_len());
        let found =
            match reversed.map(|prefix| prefix.addr()).filter(|&address| self.is_inside(address)) {
                Some(address) => Vec::from_iter(
                    self.names
                        .get(&address)
                        .and_then(|name| Some(RData::PTR(PTR(Name::from_ascii(name).ok()?)))),
                ),
                None if self.addresses.contains_key(short) || text.ends_with(".vini") => {
                    Vec::from_iter(self.addresses.get(short).into_iter().flatten().map(
                        |&address| match address {
                            IpAddr::V4(address) => RData::A(A(address)),
                            IpAddr::V6(address) => RData::AAAA(AAAA(address)),
                        },
                    ))
                }
                None => return None,
            };
        let exists = !found.is_empty() || text == self.domain;
        let mut response =
            reply(request, if exists { ResponseCode::NoError } else { ResponseCode::NXDomain });
        response.metadata.authoritative = true;
        let wanted = found
            .into_iter()
            .filter(|data| [data.record_type(), RecordType::ANY].contains(&question.query_type));
        response
            .answers
            .extend(wanted.map(|data| Record::from_rdata(question.name.clone(), TTL_S, data)));
        Some(response)
    }

    fn is_inside(&self, address: IpAddr) -> bool {
        match address {
            IpAddr::V4(address) => self.prefixes.iter().any(|prefix| prefix.contains(&address)),
            IpAddr::V6(_) => self.names.contains_key(&address),
        }
    }
}

pub(super) fn parse(bytes: &[u8]) -> Option<Message> {
    Message::from_vec(bytes)
        .ok()
        .filter(|message| message.metadata.message_type == MessageType::Query)
}

pub(super) fn reply(request: &Message, code: ResponseCode) -> Message {
    let mut response = Message::response(request.metadata.id, request.metadata.op_code);
    response.metadata = Metadata::response_from_request(&request.metadata);
    (response.metadata.response_code, response.metadata.recursion_available) = (code, true);
    response.queries.clone_from(&request.queries);
    response
}
