//! `vini vpn`.

use std::net::{Ipv6Addr, SocketAddr};

use anyhow::{Context, Result};
use node_agent::api::{NewUser, Profile, UserStatus, VpnKind, public_key};
use qrcode::QrCode;
use qrcode::render::unicode::Dense1x2;
use reqwest::Method;

use super::serve::advertised;
use crate::cli::{UserOptions, VpnCommand};
use crate::client::Client;
use crate::exit::Exit;
use crate::experiment::words;
use crate::results::wording::{or_dash, tag};
use crate::terminal::{self, table};
use crate::trust;
use crate::vpn_file::ClientFile;
use crate::yaml::Complaint;

pub async fn vpn(client: &Client, command: VpnCommand) -> Result<Exit> {
    match command {
        VpnCommand::Add(options) => add(client, options).await?,
        VpnCommand::Revoke { slice, user } => {
            let route = format!("/vpn/{}", words::name(&user)?);
            client.open(&slice).await?.0.call::<()>(Method::DELETE, &route, &()).await?;
        }
        VpnCommand::Ls { slice, json } => {
            let users: Vec<UserStatus> = client
                .get(&format!("/v1/slices/{}/vpn", client.open(&slice).await?.0.name))
                .await?;
            if json { terminal::print_json(&users) } else { terminal::print(&listing(&users)) }?;
        }
    }
    Ok(Exit::DONE)
}

async fn add(client: &Client, options: UserOptions) -> Result<()> {
    let UserOptions { slice, user, kind, node, split, qr, endpoint } = options;
    if qr && kind == Some(VpnKind::OpenVpn) {
        return Err(Complaint::new(
            "only the WireGuard app reads a QR code",
            "leave out `--qr`, and copy the file",
        )
        .into());
    }
    let reached_at = |own: SocketAddr| advertised(endpoint.as_deref(), own);
    // Before the user is made, whose key would be lost with an error.
    reached_at((Ipv6Addr::UNSPECIFIED, 1).into())?;
    let (secret, (key, request)) = (trust::random()?, trust::request_certificate()?);
    let kind = kind.or(qr.then_some(VpnKind::WireGuard));
    let new = NewUser {
        name: words::name(&user)?,
        kind,
        node,
        key: Some(public_key(&secret)),
        request: Some(request),
    };
    let profile: Profile = client.open(&slice).await?.0.call(Method::POST, "/vpn", &new).await?;
    let endpoint = reached_at(SocketAddr::new(
        profile.endpoint.unwrap_or(Ipv6Addr::UNSPECIFIED.into()),
        profile.port,
    ))?;
    let text = ClientFile {
        profile: &profile,
        slice: &slice,
        user: &user,
        endpoint: &endpoint,
        is_split: split,
    }
    .write(&secret, &key);
    let printed = match qr.then(|| QrCode::new(&text)) {
        // In its own colours, as a phone must see dark on light.
        Some(Ok(code)) => terminal::print(
            &Vec::from_iter(
                code.render::<Dense1x2>()
                    .build()
                    .lines()
                    .map(|line| format!("\x1b[30;107m{line}\x1b[0m")),
            )
            .join("\n"),
        ),
        Some(Err(_)) => terminal::print(text.trim_end())
            .map(|()| terminal::warning("the file is too long for a QR code")),
        None => terminal::print(text.trim_end()),
    };
    printed.with_context(|| {
        format!("cannot write the file; `vini vpn revoke {slice} {user}`, and add them again")
    })?;
    terminal::note(&format!("{user} gets {}, and connects to UDP {endpoint}", profile.address));
    if !split && !profile.has_egress {
        terminal::warning(
            "the slice has no egress, so this user reaches nothing else while connected; `--split` avoids that",
        );
    }
    Ok(())
}

fn listing(users: &[UserStatus]) -> String {
    let rows = users.iter().map(|user| {
        let handshake = or_dash(user.last_handshake_s.map(|age| format!("{age:.0} s ago")));
        [
            user.name.clone(),
            tag(&user.kind),
            user.node.clone(),
            user.address.to_string(),
            handshake,
            user.received_bytes.to_string(),
            user.sent_bytes.to_string(),
        ]
    });
    table(["USER", "TYPE", "NODE", "ADDRESS", "LAST HANDSHAKE", "BYTES FROM", "BYTES TO"], rows)
}
