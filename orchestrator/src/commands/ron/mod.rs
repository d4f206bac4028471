//! `vini ron`: this machine as a member of a RON.

mod status;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use futures_util::StreamExt;
use nix::sys::signal::Signal;
use node_agent::RonMember;
use node_agent::api::{RON_FOLDER, ron_device};
use protocols::ron::Key;
use protocols::ron::internal::{Event, Member, Settings};

use super::signals;
use crate::cli::{RonCommand, RonOptions};
use crate::client::Client;
use crate::exit::Exit;
use crate::experiment::ron::USUAL_PORT;
use crate::results::overlays::table_words;
use crate::ron_file::{self, Listed, RonFile};
use crate::yaml::Complaint;
use crate::{home, load, terminal};

pub async fn ron(client: impl FnOnce() -> Result<Client>, options: RonOptions) -> Result<Exit> {
    match &options.command {
        Some(RonCommand::Status(options)) => return status::status(client, options).await,
        Some(RonCommand::Key { file }) => write_key(file)?,
        None => join(options.file.as_deref().context("there is no file")?, &options).await?,
    }
    Ok(Exit::DONE)
}

/// It has a folder for each overlay. In a node, those of its slice are there too.
fn state_folder() -> Result<PathBuf> {
    let has = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    if has("VINI_NODE") && !has("VINI_HOME") {
        Ok(RON_FOLDER.into())
    } else {
        Ok(home::path()?.join("ron"))
    }
}

fn write_key(path: &Path) -> Result<()> {
    let file = File::options().write(true).create_new(true).mode(0o600).open(path);
    let mut file = file.map_err(|error| {
        Complaint::new(format!("cannot make {}: {error}", path.display()), "name a new file")
    })?;
    writeln!(file, "{}", Key::generate()?.to_base64())
        .with_context(|| format!("cannot write {}", path.display()))
}

fn read_key(path: &Path) -> Result<Key, Complaint> {
    let help =
        format!("copy it from another member, or make one with `vini ron key {}`", path.display());
    let text =
        load::text_of(path, "the key's file").map_err(|it| Complaint::new(it.message, &help))?;
    if path.metadata().is_ok_and(|it| it.mode() & 0o004 != 0) {
        terminal::warning(&format!("all users can read {0}; run `chmod 600 {0}`", path.display()));
    }
    text.parse().map_err(|why| Complaint::new(format!("{}: {why}", path.display()), help))
}

async fn join(path: &Path, options: &RonOptions) -> Result<()> {
    let source = load::text_of(path, "the overlay's YAML file")?;
    let (file, found) =
        ron_file::read(&source, &path.file_stem().unwrap_or_default().to_string_lossy());
    let file = load::shown(file, &found, &source, path)?;
    let key = read_key(&path.with_file_name(&file.key))?;
    if options.check {
        return Ok(options.member.as_ref().map_or(Ok(()), |it| find(&file, Some(it)).map(drop))?);
    }
    let own = find(&file, options.member.as_ref())?;
    let member = as_member(&file, own, key, options.listen)?;
    let (names, listen) = (member.settings.names.clone(), member.listen);
    let mut greeting = Some(format!(
        "{} is {} of overlay {}, on {} and UDP {listen}",
        own.name,
        own.address,
        file.name,
        ron_device(listen.port())
    ));
    let names = BTreeMap::from_iter(names.into_iter().map(|(name, address)| (address, name)));
    let tell = move |event| {
        greeting
            .take()
            .into_iter()
            .chain([in_words(event, &names)])
            .for_each(|it| terminal::note(&it));
    };
    let mut signals = signals::listen(&[Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP])?;
    let (leash, collar) = UnixStream::pair()?;
    let mut running = tokio::task::spawn_blocking(move || member.run(collar.as_fd(), tell));
    tokio::select! {
        outcome = &mut running => return outcome?,
        _ = signals.next() => drop(leash),
    }
    running.await?
}

fn find<'a>(file: &'a RonFile, name: Option<&String>) -> Result<&'a Listed, Complaint> {
    let host = nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned();
    let wanted = name.map_or(host.split('.').next().unwrap_or_default(), String::as_str);
    file.members.iter().find(|it| it.name == wanted).ok_or_else(|| match name {
        Some(_) => {
            Complaint::unknown("member", wanted, file.members.iter().map(|it| it.name.as_str()))
        }
        None => Complaint::new(
            format!("no member has this machine's name, `{wanted}`"),
            format!("say which it is, as in `--as {}`", file.members[0].name),
        ),
    })
}

fn as_member(
    file: &RonFile,
    own: &Listed,
    key: Key,
    listen: Option<SocketAddr>,
) -> Result<RonMember> {
    let members = Vec::from_iter(file.members.iter().map(|it| Member {
        name: it.name.clone(),
        address: it.address,
        endpoint: Some(it).filter(|&it| it != own).and_then(|it| resolve(it, listen)),
    }));
    let is_ipv6 = |host: &str| host.parse::<Ipv6Addr>().is_ok();
    let has_ipv6 = members.iter().filter_map(|it| it.endpoint).any(|it| it.is_ipv6())
        || own.endpoint.as_ref().is_some_and(|it| is_ipv6(&it.0));
    let any: IpAddr =
        if has_ipv6 { Ipv6Addr::UNSPECIFIED.into() } else { Ipv4Addr::UNSPECIFIED.into() };
    let settings = Settings {
        address: own.address,
        names: members.iter().map(|it| (it.name.clone(), it.address)).collect(),
        rules: file.ron.rules.with_members(|place| members[place].address),
        members,
        recallable: vec![file.subnet],
        seed: std::process::id().into(),
    };
    let listen =
        listen.unwrap_or((any, own.endpoint.as_ref().map_or(USUAL_PORT, |it| it.1)).into());
    let folder = state_folder()?.join(&file.name);
    Ok(RonMember { settings, key, listen, subnet: file.subnet, mtu: file.ron.mtu, folder })
}

/// One name that fails must not keep the others from their overlay. IPv4 comes first, as all hosts have it.
fn resolve(member: &Listed, listen: Option<SocketAddr>) -> Option<SocketAddr> {
    let (host, port) = member.endpoint.as_ref()?;
    let wants_ipv6 = listen.is_some_and(|it| it.is_ipv6() && !it.ip().is_unspecified());
    let found = (host.as_str(), *port).to_socket_addrs().inspect_err(|why| {
        terminal::warning(&format!(
            "cannot find {host}: {why}; {} will have to speak first",
            member.name
        ));
    });
    found.ok()?.min_by_key(|address| address.is_ipv6() != wants_ipv6)
}

fn in_words(event: Event, names: &BTreeMap<Ipv4Addr, String>) -> String {
    let name =
        |address: Ipv4Addr| names.get(&address).map_or_else(|| address.to_string(), Clone::clone);
    match event {
        Event::Link { peer, is_up } => {
            format!("the link to {} is {}", name(peer), if is_up { "up" } else { "down" })
        }
        Event::Path { to, metric, policy, path, .. } => {
            let way = match path.split_last() {
                None => "no path".into(),
                Some((_, [])) => "direct".into(),
                Some((_, before)) => {
                    format!("by {}", Vec::from_iter(before.iter().map(|&it| name(it))).join(", "))
                }
            };
            format!("to {} for {}: {way}", name(to), table_words(metric, &policy))
        }
        Event::Joined { peer } => format!("{} has joined", name(peer)),
        Event::Left { peer } => format!("{} has left", name(peer)),
        Event::Settled { members } => {
            format!("settled, with {}", terminal::count(members, "member"))
        }
    }
}
