//! `vini ron`, `vini lmap` and `vini radar`: this machine as a member of an overlay.

mod ron_status;
mod status;
mod telling;
mod tunnel_status;

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use futures_util::StreamExt;
use nix::sys::signal::Signal;
use node_agent::OverlayDaemon;
use node_agent::api::{Duty, OverlayKind, Program};
use protocols::ron::Key;
use protocols::ron::internal::{Member, Rules, Settings};

use super::signals;
use crate::cli::{OverlayCommand, OverlayOptions};
use crate::exit::Exit;
use crate::experiment::overlays::USUAL_PORT;
use crate::overlay_file::{self, Listed, OverlayFile};
use crate::yaml::Complaint;
use crate::{home, load, terminal};
pub use ron_status::ron_status;
pub use tunnel_status::{lmap_status, radar_status};

pub async fn overlay<Status: Args>(
    kind: OverlayKind,
    options: OverlayOptions<Status>,
    status: impl AsyncFnOnce(&Status) -> Result<Exit>,
) -> Result<Exit> {
    match &options.command {
        Some(OverlayCommand::Status(options)) => return status(options).await,
        Some(OverlayCommand::Key { file }) => write_key(file)?,
        None => join(kind, options.file.as_deref().context("there is no file")?, &options).await?,
    }
    Ok(Exit::DONE)
}

/// It has a folder for each overlay. In a node, those of its slice are there too.
fn state_folder(kind: OverlayKind) -> Result<PathBuf> {
    let has = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    if has("VINI_NODE") && !has("VINI_HOME") {
        Ok(kind.folder_in_node())
    } else {
        Ok(home::path()?.join(kind.word()))
    }
}

fn write_key(path: &Path) -> Result<()> {
    let file = File::options().write(true).create_new(true).mode(0o600).open(path);
    let mut file = file.map_err(|error| {
        let is_there = error.kind() == ErrorKind::AlreadyExists;
        let help = if is_there { "name a new file" } else { "name a file in a folder of yours" };
        Complaint::new(format!("cannot make {}: {error}", path.display()), help)
    })?;
    writeln!(file, "{}", Key::generate()?.to_base64())
        .with_context(|| format!("cannot write {}", path.display()))
}

fn read_key(kind: OverlayKind, path: &Path) -> Result<Key, Complaint> {
    let help = format!(
        "copy it from another member, or make one with `vini {} key {}`",
        kind.word(),
        path.display()
    );
    let text =
        load::text_of(path, "the key's file").map_err(|it| Complaint::new(it.message, &help))?;
    if path.metadata().is_ok_and(|it| it.mode() & 0o004 != 0) {
        terminal::warning(&format!("all users can read {0}; run `chmod 600 {0}`", path.display()));
    }
    text.parse().map_err(|why| {
        Complaint::new(format!("{}: {why}", path.display()), format!("remove it, and {help}"))
    })
}

async fn join(kind: OverlayKind, path: &Path, options: &OverlayOptions<impl Args>) -> Result<()> {
    let source = load::text_of(path, "the overlay's YAML file")?;
    let (file, found) =
        overlay_file::read(kind, &source, &path.file_stem().unwrap_or_default().to_string_lossy());
    let file = load::shown(file, &found, &source, path)?;
    let key = read_key(kind, &path.with_file_name(&file.key))?;
    if options.check {
        return Ok(options.member.as_ref().map_or(Ok(()), |it| find(&file, Some(it)).map(drop))?);
    }
    let own = find(&file, options.member.as_ref())?;
    let member = OverlayDaemon { duty: duty(&file, own, options.listen)?, key };
    let tell = telling::teller(&file, &file.members[own], member.duty.listen);
    let mut signals = signals::listen(&[Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP])?;
    let (leash, collar) = UnixStream::pair()?;
    let mut running = tokio::task::spawn_blocking(move || member.run(collar.as_fd(), tell));
    tokio::select! {
        outcome = &mut running => return outcome?,
        _ = signals.next() => drop(leash),
    }
    running.await?
}

fn find(file: &OverlayFile, name: Option<&String>) -> Result<usize, Complaint> {
    let host = nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned();
    let wanted = name.map_or(host.split('.').next().unwrap_or_default(), String::as_str);
    file.members.iter().position(|it| it.name == wanted).ok_or_else(|| match name {
        Some(_) => {
            Complaint::unknown("member", wanted, file.members.iter().map(|it| it.name.as_str()))
        }
        None => Complaint::new(
            format!("no member has this machine's name, `{wanted}`"),
            format!("say which it is, as in `--as {}`", file.members[0].name),
        ),
    })
}

fn duty(file: &OverlayFile, place: usize, listen: Option<SocketAddr>) -> Result<Duty> {
    let (own, design) = (&file.members[place], &file.design);
    let endpoint = |other: usize| resolve(&file.members[other], listen);
    let ron = design.ron().map(|rules| ron_settings(file, place, rules, endpoint));
    let is_ipv6 = |host: &str| host.parse::<Ipv6Addr>().is_ok();
    let has_ipv6 = ron.as_ref().is_some_and(|ron| {
        ron.members.iter().filter_map(|it| it.endpoint).any(|it| it.is_ipv6())
            || own.endpoint.as_ref().is_some_and(|it| is_ipv6(&it.0))
    });
    let any: IpAddr =
        if has_ipv6 { Ipv6Addr::UNSPECIFIED.into() } else { Ipv4Addr::UNSPECIFIED.into() };
    let listen =
        listen.unwrap_or((any, own.endpoint.as_ref().map_or(USUAL_PORT, |it| it.1)).into());
    if ron.is_none() && listen.is_ipv6() {
        return Err(
            Complaint::new("only a RON runs above IPv6", "listen on an IPv4 address").into()
        );
    }
    let program =
        ron.map(Program::Ron).or_else(|| design.program((place, &own.name, own.address), endpoint));
    let (program, folder) =
        (program.context("it has no protocol")?, state_folder(design.kind())?.join(&file.name));
    Ok(Duty { program, listen, subnet: file.subnet, mtu: design.mtu, folder })
}

fn ron_settings(
    file: &OverlayFile,
    own: usize,
    rules: &Rules<usize>,
    endpoint: impl Fn(usize) -> Option<SocketAddr>,
) -> Settings {
    let members = Vec::from_iter(file.members.iter().enumerate().map(|(place, it)| Member {
        name: it.name.clone(),
        address: it.address,
        endpoint: Some(place).filter(|&place| place != own).and_then(&endpoint),
    }));
    Settings {
        address: members[own].address,
        names: members.iter().map(|it| (it.name.clone(), it.address)).collect(),
        rules: rules.with_members(|place| members[place].address),
        members,
        recallable: vec![file.subnet],
        seed: std::process::id().into(),
    }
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
