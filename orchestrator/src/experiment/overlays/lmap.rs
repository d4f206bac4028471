//! The keys of LMAP.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use indexmap::IndexSet;
use node_agent::api::Program;
use protocols::lmap::internal::{
    MOST_ROLES, Offer, REFRESHES, SHARED_GROUP, Settings, USUAL_GROUP, USUAL_REFRESH, USUAL_SCOPE,
    check_objects, contradiction, filter,
};
use protocols::lmap::{Mode, Role};
use protocols::overlay::tunnels::Kind;
use serde_json::{Value as Json, json};

use super::design::Roster;
use crate::experiment::quantity::{self, show_time};
use crate::experiment::words::{self, word};
use crate::yaml::{Complaint, Fields};

/// The last two are for members that have none of their own.
pub(super) const KEYS: [&str; 6] = ["community", "group", "scope", "refresh", "roles", "tunnels"];
pub(super) const MEMBER_KEYS: [&str; 5] = ["roles", "tunnels", "mode", "filter", "objects"];
pub const MODES: [(&str, Mode); 3] =
    [("member", Mode::Member), ("client", Mode::Client), ("server", Mode::Server)];
pub const TUNNELS: [(&str, Kind); 3] =
    [("aes-gcm", Kind::AesGcm), ("chacha20", Kind::Chacha20), ("clear", Kind::Clear)];
const USUAL_TUNNELS: [Kind; 2] = [Kind::AesGcm, Kind::Chacha20];

#[derive(Clone, Debug, PartialEq)]
pub struct Lmap {
    community: String,
    pub group: Option<Ipv4Addr>,
    scope: u8,
    refresh: Duration,
    members: Vec<Member>,
}

#[derive(Clone, Debug, PartialEq)]
struct Member {
    mode: Mode,
    roles: Vec<Role>,
    tunnels: Vec<Kind>,
    filter: Option<String>,
    objects: BTreeMap<u16, String>,
}

impl Lmap {
    pub(super) fn read(name: &str, fields: &Fields, roster: &Roster) -> Self {
        let group = fields.read("group", group).unwrap_or(Some(USUAL_GROUP));
        if group.is_none() {
            fields.refuse("scope", "without a group", "remove it");
        }
        let refresh = fields.read("refresh", |text| {
            let odd = Complaint::new(
                format!("`{text}` cannot be the time between refreshes"),
                "give from 100ms to 24h",
            );
            Some(quantity::time(text)?).filter(|it| REFRESHES.contains(it)).ok_or(odd)
        });
        let scope = fields.read("scope", |text| quantity::whole(text, "a TTL", 1..=255));
        Self {
            community: fields.read("community", words::name).unwrap_or_else(|| name.into()),
            group,
            scope: scope.map_or(USUAL_SCOPE, |ttl| ttl as u8),
            refresh: refresh.unwrap_or(USUAL_REFRESH),
            members: (0..roster.names.len())
                .map(|place| read_member(place, fields, roster))
                .collect(),
        }
    }

    pub(super) fn program(
        &self,
        place: usize,
        name: &str,
        address: Ipv4Addr,
        peers: Vec<SocketAddr>,
    ) -> Program {
        let (&Self { group, scope, refresh, .. }, own) = (self, &self.members[place]);
        let (mode, roles, objects) = (own.mode, own.roles.clone(), own.object_bytes());
        let usual = Settings::new(&self.community, name);
        Program::Lmap(
            Settings { mode, roles, group, scope, refresh, peers, objects, ..usual },
            own.offer(address),
        )
    }

    pub(super) fn has_hub(&self) -> bool {
        self.members.iter().any(|Member { mode, roles, .. }| match mode {
            Mode::Member => roles.is_empty() || roles.iter().any(|it| matches!(it, Role::Hub(_))),
            other => *other == Mode::Server,
        })
    }

    pub(super) fn keys(&self) -> Json {
        json!({
            "community": self.community,
            "group": self.group.map_or(json!("none"), |group| json!(group)),
            "scope": self.group.and(Some(self.scope)),
            "refresh": show_time(self.refresh),
        })
    }

    pub(super) fn keys_of_member(&self, place: usize) -> Json {
        let Member { mode, roles, tunnels, filter, objects } = &self.members[place];
        let roles = Vec::from_iter(roles.iter().map(Role::to_string));
        json!({"mode": word(*mode, &MODES), "roles": roles, "tunnels": tunnels, "filter": filter, "objects": objects})
    }
}

impl Member {
    fn offer(&self, address: Ipv4Addr) -> Offer {
        Offer { address, kinds: self.tunnels.clone(), filter: self.filter.clone() }
    }

    fn object_bytes(&self) -> BTreeMap<u16, Vec<u8>> {
        self.objects.iter().map(|(&service, text)| (service, text.clone().into())).collect()
    }
}

fn read_member(place: usize, overlay: &Fields, roster: &Roster) -> Member {
    let (reader, own) = (overlay.reader, roster.own.get(place).and_then(Option::as_ref));
    let mode = own
        .and_then(|it| it.read("mode", |text| words::choice(text, "mode", &MODES)))
        .unwrap_or_default();
    let roles = match (mode, own) {
        (Mode::Client, Some(own)) => {
            own.refuse("roles", "in a client, which is the leaf of its servers", "remove it");
            Vec::new()
        }
        _ => read_roles(roster.source(place, "roles", overlay)),
    };
    let source = roster.source(place, "tunnels", overlay);
    let kinds = list(source, "tunnels", |text| words::choice(text, "kind of tunnel", &TUNNELS));
    if source.get("tunnels").is_some_and(|it| it.is_list() && reader.one_or_many(it).is_empty()) {
        reader.complain(
            source.span_of("tunnels"),
            "a member needs a kind of tunnel",
            "list one, or remove the key",
        );
    }
    let tunnels = if kinds.is_empty() { USUAL_TUNNELS.into() } else { kinds };
    let mut member = Member { mode, roles, tunnels, filter: None, objects: BTreeMap::new() };
    let Some(own) = own else { return member };
    if mode != Mode::Client {
        own.refuse("filter", "but in a client", "add `mode: client`");
    }
    member.filter = own.read("filter", |text| {
        let help = "write one like tcpdump's, such as `icmp or tcp dst port 80`";
        filter(text).map(|_| text.into()).map_err(|why| Complaint::new(why, help))
    });
    for (service, text) in own.map("objects") {
        let service =
            reader.read(service, |it| quantity::whole(it, "a service's number", 1..=65_535));
        member
            .objects
            .extend(service.map(|it| it as u16).zip(reader.read(text, |it| Ok(it.to_owned()))));
    }
    let mut all = member.object_bytes();
    all.insert(0, member.offer(Ipv4Addr::UNSPECIFIED).to_bytes());
    if let Err(why) = check_objects(&all) {
        reader.complain(own.span, why, "shorten its `objects`, or its `filter`, which is one too");
    }
    member
}

fn read_roles(fields: &Fields) -> Vec<Role> {
    let (roles, span) = (list(fields, "roles", role), fields.span_of("roles"));
    if let Some(ambit) = contradiction(&roles) {
        let message = format!("a member cannot be both a hub and a leaf of ambit {ambit}");
        fields.reader.complain(span, message, "remove one, or give it another ambit");
    } else if roles.len() > MOST_ROLES {
        fields.reader.complain(
            span,
            format!("{} roles are too many", roles.len()),
            format!("{MOST_ROLES} is the most"),
        );
    }
    roles
}

/// One or many, without repeats.
fn list<T: PartialEq>(
    fields: &Fields,
    key: &str,
    parse: fn(&str) -> Result<T, Complaint>,
) -> Vec<T> {
    let listed = fields.get(key).map_or(&[][..], |it| fields.reader.one_or_many(it));
    let (mut seen, mut all) = (IndexSet::new(), Vec::new());
    for value in listed.iter().filter(|value| seen.insert(value.text())) {
        all.extend(
            fields
                .reader
                .read(value, parse)
                .filter(|it| all.len() > MOST_ROLES || !all.contains(it)),
        );
    }
    all
}

/// `hub`, `hub1`, or as the paper has it, `Hub_01`.
fn role(text: &str) -> Result<Role, Complaint> {
    let lower = text.to_ascii_lowercase();
    let ambit = |kind| match lower.strip_prefix(kind)? {
        "" => Some(0),
        rest => rest.strip_prefix('_').unwrap_or(rest).parse().ok(),
    };
    ambit("hub").map(Role::Hub).or(ambit("leaf").map(Role::Leaf)).ok_or_else(|| {
        Complaint::new(
            format!("`{text}` is no role"),
            "write `hub` or `leaf`, and its ambit up to 65535, as in `hub1`",
        )
    })
}

fn group(text: &str) -> Result<Option<Ipv4Addr>, Complaint> {
    let is_routed =
        |it: &Ipv4Addr| it.is_multicast() && it.octets()[..3] != [224, 0, 0] && *it != SHARED_GROUP;
    let help =
        format!("give a multicast address such as {USUAL_GROUP}, or `none` for only `peers`");
    match text.parse().ok().filter(is_routed) {
        None if text != "none" => {
            Err(Complaint::new(format!("`{text}` cannot be a community's group"), help))
        }
        group => Ok(group),
    }
}
