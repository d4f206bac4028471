//! The OpenVPN server of an ingress. It runs in its node, where its device belongs, and `relay` brings
//! it the datagrams of the host's port. Its keys are in the node's `/run`, and so in no trace.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::unix::ffi::OsStringExt;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, bail, ensure};

use super::relay;
use crate::api::{IngressPlan, UserStatus, Vpn, VpnUser};
use crate::gate::{DoorKey, OPENVPN};
use crate::keeper::change::Change;
use crate::keeper::member::Member;
use crate::keeper::supervisor::{self, Job, Kind};
use crate::node::Spawn;

const FOLDER: &str = "/run/vini/openvpn";
/// Above the ports that Linux picks for clients, and apart from an experiment's own OpenVPN.
pub(super) const INNER: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::LOCALHOST, 61194);
const PATIENCE: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_millis(20);

pub(super) fn start(change: &Change, member: &Arc<Member>, ingress: &IngressPlan) -> Result<()> {
    let keeper = change.keeper;
    let (vpn, door) = {
        let wiring = keeper.fabric.wiring();
        (
            wiring.vpn.clone().context("the slice has no keys for its VPN")?,
            wiring.door(&DoorKey::Port(ingress.port))?,
        )
    };
    member.node.keep(format!("{FOLDER}/server.conf"), Some(configuration(&vpn, ingress)))?;
    // It wants the folder to be there. No certificate has this name.
    member.node.keep(format!("{FOLDER}/users/.keep"), Some(String::new()))?;
    supervisor::keep_running(
        keeper,
        Job { member: member.clone(), name: OPENVPN.name.into(), kind: Kind::Vpn },
    )?;
    let deadline = Instant::now() + change.plan.start_timeout;
    while !ask(member, "state").is_ok_and(|state| state.contains(",CONNECTED,")) {
        change.report(format!("node {}: starting openvpn", member.plan.name))?;
        ensure!(
            Instant::now() < deadline,
            "node {}: openvpn does not start; see its log",
            member.plan.name
        );
        keeper.progress.sleep(RETRY);
    }
    let (member, socket) = (member.clone(), door.fd.try_clone()?);
    keeper.spawn("relay", move || relay::run(&member, socket.into()));
    Ok(())
}

pub(in crate::keeper) fn command() -> Result<Spawn> {
    Ok(Spawn::program([
        OPENVPN.find()?.into_os_string().into_vec(),
        "--config".into(),
        format!("{FOLDER}/server.conf").into(),
    ]))
}

/// Only a certificate that has a file can connect. Those that lose theirs are cut off.
pub(super) fn admit(member: &Member, ingress: &IngressPlan, users: &[VpnUser]) -> Result<()> {
    let mut admitted = member.vpn_users.lock();
    let wanted = BTreeMap::from_iter(users.iter().map(|user| (user.common_name(), user.address)));
    for name in Vec::from_iter(admitted.iter().filter(|&name| !wanted.contains_key(name)).cloned())
    {
        member.node.keep(format!("{FOLDER}/users/{name}"), None)?;
        let is_down = |error: &anyhow::Error| {
            ["ENOENT", "ECONNREFUSED"].iter().any(|word| error.to_string().contains(word))
        };
        // A server that is not there has no connections.
        if let Err(error) = ask(member, &format!("kill {name}"))
            && !is_down(&error)
        {
            bail!(
                "node {}: openvpn does not answer, and may still serve that user: {error}",
                member.plan.name
            );
        }
        admitted.remove(&name);
    }
    for (name, address) in wanted {
        if !admitted.contains(&name) {
            member.node.keep(
                format!("{FOLDER}/users/{name}"),
                Some(format!("ifconfig-push {address} {}\n", ingress.subnet.netmask())),
            )?;
            admitted.insert(name);
        }
    }
    Ok(())
}

/// Each line of a connected user has their name, their bytes and the time of their connecting.
pub(super) fn listing(member: &Member) -> String {
    // It talks to one at a time.
    let _turn = member.vpn_users.lock();
    ask(member, "status 2").unwrap_or_default()
}

pub(super) fn status(user: &VpnUser, listing: &str) -> Option<UserStatus> {
    let line = listing
        .lines()
        .find_map(|line| line.strip_prefix(&format!("CLIENT_LIST,{},", user.common_name())))?;
    let [_, _, _, received, sent, _, since, ..] = line.split(',').collect::<Vec<_>>()[..] else {
        return None;
    };
    let age = SystemTime::now()
        .duration_since(UNIX_EPOCH + Duration::from_secs(since.parse().ok()?))
        .unwrap_or_default();
    Some(UserStatus {
        last_handshake_s: Some(age.as_secs() as f64),
        received_bytes: received.parse().ok()?,
        sent_bytes: sent.parse().ok()?,
        ..user.status()
    })
}

fn socket() -> String {
    format!("{FOLDER}/management")
}

/// An answer is one line with its outcome, or several up to `END`.
fn ask(member: &Member, command: &str) -> Result<String> {
    let mut stream = member.node.connect(&socket())?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(format!("{command}\n").as_bytes())?;
    let mut answer = String::new();
    for line in BufReader::new(stream).lines() {
        let line = line?;
        if ["END", "SUCCESS:", "ERROR:"].iter().any(|last| line.starts_with(last)) {
            return Ok(answer);
        }
        answer += &(line + "\n");
    }
    bail!("openvpn hung up")
}

fn configuration(vpn: &Vpn, ingress: &IngressPlan) -> String {
    let Vpn { authority, server, server_key, tls_crypt, .. } = vpn;
    let (device, gateway, mask) =
        (ingress.kind.interface(), ingress.gateway(), ingress.subnet.netmask());
    let (address, port, management) = (INNER.ip(), INNER.port(), socket());
    format!(
        "dev {device}\ndev-type tun\ndisable-dco\nproto udp4\nlocal {address}\nport {port}\n\
         mode server\ntls-server\ndh none\nremote-cert-tls client\ndata-ciphers AES-256-GCM:AES-128-GCM:CHACHA20-POLY1305\n\
         topology subnet\nifconfig {gateway} {mask}\npush \"topology subnet\"\npush \"route-gateway {gateway}\"\n\
         client-config-dir {FOLDER}/users\nccd-exclusive\nkeepalive 2 10\n\
         management {management} unix\ntmp-dir {FOLDER}\nverb 2\nmute 20\n\
         <ca>\n{authority}</ca>\n<cert>\n{server}</cert>\n<key>\n{server_key}</key>\n<tls-crypt>\n{tls_crypt}</tls-crypt>\n"
    )
}
