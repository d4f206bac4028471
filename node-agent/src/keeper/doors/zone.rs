//! A slice's names, as its nodes' files and its name servers give them. No I/O.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use hickory_proto::op::{Message, MessageType, Metadata, OpCode, ResponseCode};
use hickory_proto::rr::rdata::{A, PTR};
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
    addresses: BTreeMap<String, Ipv4Addr>,
    names: BTreeMap<Ipv4Addr, String>,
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
                .and_then(|(address, name)| Some((address.parse::<Ipv4Addr>().ok()?, name)));
            let Some((address, name)) = entry.filter(|(address, _)| !address.is_loopback()) else {
                zone.files[0] += &format!("{line}\n");
                continue;
            };
            zone.files[0] += &format!("{line} {name}.{domain}\n");
            zone.addresses.insert(name.to_lowercase(), address);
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
        let reversed =
            question.name.parse_arpa_name().ok().and_then(|prefix| match prefix.addr() {
                IpAddr::V4(address) if prefix.prefix_len() == 32 => Some(address),
                _ => None,
            });
        let found = match reversed {
            Some(address) if self.prefixes.iter().any(|prefix| prefix.contains(&address)) => self
                .names
                .get(&address)
                .and_then(|name| Name::from_ascii(name).ok())
                .map(|name| RData::PTR(PTR(name))),
            _ if self.addresses.contains_key(short) || text.ends_with(".vini") => {
                self.addresses.get(short).map(|&address| RData::A(A(address)))
            }
            _ => return None,
        };
        let exists = found.is_some() || text == self.domain;
        let mut response =
            reply(request, if exists { ResponseCode::NoError } else { ResponseCode::NXDomain });
        response.metadata.authoritative = true;
        let wanted = found
            .filter(|data| [data.record_type(), RecordType::ANY].contains(&question.query_type));
        response
            .answers
            .extend(wanted.map(|data| Record::from_rdata(question.name.clone(), TTL_S, data)));
        Some(response)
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
