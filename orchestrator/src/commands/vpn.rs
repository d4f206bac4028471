//! `vini vpn`.

use anyhow::{Context, Result};
use node_agent::api::{UserStatus, VpnKind};
use qrcode::QrCode;
use qrcode::render::unicode::Dense1x2;
use reqwest::Method;

use crate::cli::{UserOptions, VpnCommand};
use crate::client::{Client, Enrolled, Enrolment};
use crate::exit::Exit;
use crate::experiment::words;
use crate::phrases::{or_dash, tag};
use crate::terminal::{self, table};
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
    let (kind, endpoint) = (kind.or(qr.then_some(VpnKind::WireGuard)), endpoint.as_deref());
    let wanted = Enrolment { user: &user, kind, node, is_split: split, endpoint };
    let Enrolled { text, profile, endpoint } = client.open(&slice).await?.0.enrol(wanted).await?;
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
