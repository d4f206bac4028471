//! The host's side of the BGP multiplexer, whose logic is in [`protocols::multiplexer`].
//!
//! It is a process of the host's owner. A slice's agent asks at its `desk`, as a `client`, and gets a TUN
//! that carries both the slice's session and its traffic. A `speaker` has all sessions, and fills the table
//! that the host's `rules` lead to.

pub(crate) mod client;
mod desk;
mod rules;
mod speaker;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::os::fd::AsFd;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use click_lite::driver::Channel;
use ipnet::Ipv4Net;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::geteuid;
use protocols::multiplexer::bird::{self, Attachment};
use protocols::multiplexer::{Offers, Pacer, Settings};
use serde::{Deserialize, Serialize};

use crate::EgressLimits;
use crate::api::{ControlPorts, Uplink, is_name};
use crate::gate::policy;
use crate::gate::way::{self, Way};
use client::{Attached, Request};
use desk::{Call, Desk};
use rules::Rules;
use speaker::Speaker;

/// When it is dropped, the outside session is closed and the host is as it was.
pub struct Multiplexer {
    settings: Settings,
    /// By the name of the slice. A pacer outlasts its slice, so that starting anew earns nothing.
    guests: BTreeMap<String, Guest>,
    pacers: BTreeMap<String, Pacer>,
    speaker: Speaker,
    rules: Rules,
    desk: Desk,
    began: Instant,
    /// The last that was told, by session.
    states: BTreeMap<String, bool>,
    /// For the log.
    news: Vec<String>,
    trouble: Option<String>,
}

/// A slice that is attached. Dropping it removes its TUN, though the slice still holds that.
struct Guest {
    way: Way,
    channel: Channel,
    wanted: Offers,
    refused: Vec<Ipv4Net>,
}

#[derive(Serialize, Deserialize)]
pub struct MultiplexerStatus {
    pub asn: u32,
    pub router: Ipv4Addr,
    /// BGP's word for the state of the outside session.
    pub session: String,
    pub slices: Vec<SliceStatus>,
}

#[derive(Serialize, Deserialize)]
pub struct SliceStatus {
    pub name: String,
    pub prefixes: Vec<Ipv4Net>,
    /// Absent while the slice is not attached.
    pub session: Option<String>,
    pub announced: Vec<Ipv4Net>,
    /// Those whose announcement or withdrawal the rate holds back.
    pub waiting: Vec<Ipv4Net>,
    pub refused: Vec<Ipv4Net>,
    /// That have gone out, in all.
    pub changes: u64,
}

impl Multiplexer {
    /// It keeps BIRD's files in `folder`, and must stay on the calling thread.
    pub fn start(settings: Settings, folder: &Path) -> Result<Self> {
        ensure!(geteuid().is_root(), "a multiplexer changes the host's routing, and so needs root");
        way::check_forwarding()?;
        check_address(&settings)?;
        // Each slice takes three.
        let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE)?;
        setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files)?;
        let (desk, rules) = (Desk::open()?, Rules::new()?);
        let speaker = Speaker::start(folder, bird::configuration(&settings, &[], &Offers::new()))?;
        let (guests, pacers, states) = Default::default();
        let (began, news) = (Instant::now(), way::firewall_warnings());
        let mut this = Self {
            settings,
            guests,
            pacers,
            speaker,
            rules,
            desk,
            began,
            states,
            news,
            trouble: None,
        };
        this.configure().map(|()| this)
    }

    /// A slice whose grant has changed is let go, and what it may no longer announce is withdrawn at once.
    pub fn reload(&mut self, settings: Settings) -> Result<()> {
        check_address(&settings)?;
        let old = std::mem::replace(&mut self.settings, settings);
        let (new, grants) = (&self.settings, &self.settings.grants);
        let is_same = |slice: &String| {
            (old.asn, &old.allow) == (new.asn, &new.allow)
                && old.grants.get(slice) == grants.get(slice)
        };
        for (slice, _) in self.guests.extract_if(.., |slice, _| !is_same(slice)) {
            self.news.push(format!("slice {slice} is let go, as its settings have changed"));
        }
        self.pacers.retain(|slice, pacer| {
            let kept =
                grants.get(slice).map(|grant| grant.sort(std::mem::take(&mut pacer.announced)).0);
            kept.map(|kept| pacer.announced = kept).is_some()
        });
        Ok(())
    }

    /// To be called a few times a second. Returns what has happened. It fails only if BIRD has ended, as the
    /// outside session should outlast a full disk.
    pub fn tend(&mut self) -> Result<Vec<String>> {
        self.speaker.ensure_alive()?;
        let trouble = self.round().err().map(|error| format!("{error:#}; it will be tried again"));
        if trouble != self.trouble {
            self.news.extend(trouble.clone());
            self.trouble = trouble;
        }
        Ok(std::mem::take(&mut self.news))
    }

    fn round(&mut self) -> Result<()> {
        let calls = self.desk.calls();
        for (slice, _) in self.guests.extract_if(.., |_, guest| guest.has_left()) {
            self.news.push(format!("slice {slice} has gone"));
        }
        let sessions = self.speaker.ask("show protocols")?;
        self.hear(&sessions)?;
        for (slice, pacer) in &mut self.pacers {
            let (before, none) = (pacer.announced.clone(), Offers::new());
            let wanted = self.guests.get(slice).map_or(&none, |guest| &guest.wanted);
            pacer.follow(wanted, self.settings.rate, self.began.elapsed());
            self.news.extend(pacer.waiting(&before).into_iter().map(|prefix| {
                let deed =
                    if pacer.announced.contains_key(&prefix) { "announced" } else { "withdrawn" };
                format!("{prefix} of slice {slice} is {deed}")
            }));
        }
        for call in calls {
            self.answer(call, &sessions);
        }
        self.configure()
    }

    /// Learns what each slice offers.
    fn hear(&mut self, sessions: &str) -> Result<()> {
        let mut states =
            BTreeMap::from([("the outside router".to_owned(), bird::OUTSIDE.to_owned())]);
        for (slice, guest) in &mut self.guests {
            states.insert(format!("slice {slice}"), guest.way.name.clone());
            let listing = match bird::state(sessions, &guest.way.name).starts_with("Established") {
                true => self.speaker.ask(&bird::ask_offers(&guest.way.name))?,
                false => String::new(),
            };
            let Some(grant) = self.settings.grants.get(slice) else { continue };
            let (wanted, refused) = grant.sort(bird::offers(&listing));
            if let Some(first) = refused.iter().find(|it| guest.refused.binary_search(it).is_err())
            {
                self.news.push(format!("slice {slice} may not announce {first}"));
            }
            (guest.wanted, guest.refused) = (wanted, refused);
        }
        let states = states
            .into_iter()
            .map(|(whom, name)| (whom, bird::state(sessions, &name).starts_with("Established")));
        let earlier = std::mem::replace(&mut self.states, states.collect());
        for (whom, &is_up) in self
            .states
            .iter()
            .filter(|(whom, is_up)| earlier.get(*whom).unwrap_or(&false) != *is_up)
        {
            self.news
                .push(format!("the session with {whom} is {}", if is_up { "up" } else { "down" }));
        }
        Ok(())
    }

    /// A caller that has gone needs no answer, and is noticed later.
    fn answer(&mut self, Call { request, user, channel }: Call, sessions: &str) {
        let Request::Attach { slice, owner, asn, control_ports } = request else {
            return drop(channel.send(&self.status(sessions)));
        };
        match self.admit(&slice, asn, (user, owner), control_ports) {
            Ok((uplink, way)) => {
                let _ = channel
                    .send_with_fds(&Attached::Ok(uplink), &way.fds.each_ref().map(AsFd::as_fd));
                self.news.push(format!("slice {slice} is attached, by {}", way.name));
                self.pacers.entry(slice.clone()).or_default();
                self.guests.insert(
                    slice,
                    Guest { way, channel, wanted: Offers::new(), refused: Vec::new() },
                );
            }
            Err(why) => drop(channel.send(&Attached::Err(format!("{why:#}")))),
        }
    }

    fn admit(
        &self,
        slice: &str,
        asn: Option<u32>,
        (user, owner): (u32, Option<String>),
        control_ports: Vec<ControlPorts>,
    ) -> Result<(Uplink, Way)> {
        let Settings { grants, allow, router, .. } = &self.settings;
        ensure!(is_name(slice), "a slice cannot have that name");
        let grant = grants.get(slice).with_context(|| {
            format!("the host's owner has given no prefix to a slice called `{slice}`; see `vini multiplexer status`")
        })?;
        ensure!(
            user == 0 || grant.user == Some(user),
            "the prefixes of slice `{slice}` are not for this user; the multiplexer's file names their `user`"
        );
        // On a testbed, anyone can give a slice any name that is free.
        if let Some(owner) = owner.filter(|owner| grant.owner.as_ref() != Some(owner)) {
            anyhow::bail!(
                "the prefixes of slice `{slice}` are not for the testbed's user {owner}; the multiplexer's file names their `owner`"
            );
        }
        ensure!(
            !self.guests.contains_key(slice),
            "a slice called `{slice}` is attached already, and a host takes one node of each"
        );
        if let Some(taken) = asn.filter(|it| [self.settings.asn, router.asn].contains(it)) {
            anyhow::bail!(
                "AS {taken} is that of the multiplexer or of its router; give the node another `asn`"
            );
        }
        let granted = grants.values().flat_map(|it| &it.prefixes);
        let limits = EgressLimits {
            private: Some(allow.iter().chain(granted).copied().collect()),
            control_ports,
        };
        let rules = policy::rules(&Default::default(), &limits, &way::own_addresses()?);
        let way = way::open(&rules, Some(&grant.prefixes))?;
        Ok((
            Uplink {
                own: way.guest,
                far: way.host,
                asn: self.settings.asn,
                prefixes: grant.prefixes.clone(),
            },
            way,
        ))
    }

    fn configure(&mut self) -> Result<()> {
        let attachments = Vec::from_iter(self.guests.iter().map(|(slice, Guest { way, .. })| {
            Attachment { slice, device: &way.name, host: way.host, node: way.guest }
        }));
        let announced = self.pacers.values().flat_map(|pacer| pacer.announced.clone()).collect();
        self.rules
            .set(self.settings.grants.values().flat_map(|it| it.prefixes.clone()).collect())?;
        self.speaker.configure(bird::configuration(&self.settings, &attachments, &announced))
    }

    fn status(&self, sessions: &str) -> MultiplexerStatus {
        let (idle, none) = (Pacer::default(), Offers::new());
        let slices = self.settings.grants.iter().map(|(name, grant)| {
            let (guest, pacer) = (self.guests.get(name), self.pacers.get(name).unwrap_or(&idle));
            SliceStatus {
                name: name.clone(),
                prefixes: grant.prefixes.clone(),
                session: guest.map(|guest| bird::state(sessions, &guest.way.name)),
                announced: pacer.announced.keys().copied().collect(),
                waiting: pacer.waiting(guest.map_or(&none, |guest| &guest.wanted)),
                refused: guest.map(|guest| guest.refused.clone()).unwrap_or_default(),
                changes: pacer.changes,
            }
        });
        let (asn, router) = (self.settings.asn, self.settings.router.address);
        MultiplexerStatus {
            asn,
            router,
            session: bird::state(sessions, bird::OUTSIDE),
            slices: slices.collect(),
        }
    }
}

impl Guest {
    fn has_left(&self) -> bool {
        poll(&mut [PollFd::new(self.channel.as_fd(), PollFlags::POLLHUP)], PollTimeout::ZERO)
            == Ok(1)
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        way::remove_device(self.way.ifindex);
    }
}

fn check_address(Settings { address, router, .. }: &Settings) -> Result<()> {
    let mut subnets = nix::ifaddrs::getifaddrs()?.filter_map(|found| {
        let [own, mask] =
            [found.address?, found.netmask?].map(|it| Some(it.as_sockaddr_in()?.ip()));
        Ipv4Net::with_netmask(own?, mask?).ok()
    });
    let own = subnets
        .find(|it| it.addr() == *address)
        .with_context(|| format!("{address} is no address of this host"))?;
    ensure!(
        own.contains(&router.address),
        "the router at {} is not on this host's subnet {}",
        router.address,
        own.trunc()
    );
    Ok(())
}
