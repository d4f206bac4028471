//! Lets someone without a token join a slice's VPN, once. No user and no key exists until they accept.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::ensure;
use axum::Json;
use axum::extract::Path;
use axum::http::HeaderMap;
use node_agent::api::{Problem, ProblemKind, Slice, UserStatus, VpnKind};
use parking_lot::Mutex;
use qrcode::QrCode;
use qrcode::render::svg;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Body, Visitor, secret_of};
use crate::client::{Client, Enrolled, Enrolment, SliceClient};
use crate::experiment::words;
use crate::phrases::tag;
use crate::trust;

const LASTS: Duration = Duration::from_hours(24);
const MOST_OF_A_SLICE: usize = 256;

/// By their secrets' fingerprints. They are kept only in memory, as each holds its maker's token.
#[derive(Default)]
pub(super) struct Pending(Mutex<BTreeMap<String, Held>>);

#[derive(Clone)]
struct Held {
    invitation: Invitation,
    slice_id: String,
    maker: Client,
    ends: Instant,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Terms {
    /// The VPN user's.
    name: String,
    #[serde(rename = "type")]
    kind: VpnKind,
    /// Only the slice's own addresses go through the VPN.
    #[serde(default)]
    split: bool,
}

#[derive(Serialize, JsonSchema)]
pub struct Invited {
    /// The page for it is `/#/join/SECRET`.
    secret: String,
    expires_s: u64,
}

#[derive(Clone, Serialize, JsonSchema)]
pub struct Invitation {
    slice: String,
    owner: Option<String>,
    terms: Terms,
    has_egress: bool,
}

#[derive(Serialize, JsonSchema)]
pub struct Accepted {
    /// The client's file, with its private key.
    text: String,
    /// For WireGuard, that as a QR code in SVG.
    qr: Option<String>,
    address: String,
}

pub async fn invite(
    visitor: Visitor,
    Path(name): Path<String>,
    Body(terms): Body<Terms>,
) -> Result<Json<Invited>, Problem> {
    let (server, maker) = (visitor.server.clone(), visitor.client.clone());
    let work = async move |slice: &SliceClient<'_>, state: Slice| {
        let refuse = |why: String| Problem::new(ProblemKind::Invalid, why);
        let user = words::name(&terms.name)?;
        let experiment = slice.plan().await?.0.experiment;
        let has_kind = experiment.ingresses.iter().any(|it| it.kind == terms.kind);
        ensure!(has_kind, refuse(format!("the slice has no ingress of type {}", tag(&terms.kind))));
        let users: Vec<UserStatus> = slice.get("/vpn").await?;
        ensure!(
            users.iter().all(|it| it.name != user),
            refuse(format!("the slice has a user `{user}` already"))
        );

        let (mut all, now) = (server.invitations.0.lock(), Instant::now());
        all.retain(|_, it| {
            it.ends > now && (&it.slice_id, &it.invitation.terms.name) != (&state.id, &user)
        });
        let count = all.values().filter(|it| it.slice_id == state.id).count();
        ensure!(
            count < MOST_OF_A_SLICE,
            refuse(format!("a slice has at most {MOST_OF_A_SLICE} open invitations"))
        );
        let (secret, has_egress) =
            (trust::hex(&trust::random::<20>()?), !experiment.egresses.is_empty());
        let invitation = Invitation { slice: state.name, owner: state.owner, terms, has_egress };
        let held = Held { invitation, slice_id: state.id, maker, ends: now + LASTS };
        all.insert(trust::fingerprint(secret.as_bytes()), held);
        Ok(Json(Invited { secret, expires_s: LASTS.as_secs() }))
    };
    visitor.with(name, work).await
}

pub async fn describe(guest: Visitor, headers: HeaderMap) -> Result<Json<Invitation>, Problem> {
    Ok(Json(find(&guest, &headers, |all, key| all.get(key).cloned())?.invitation))
}

pub async fn accept(guest: Visitor, headers: HeaderMap) -> Result<Json<Accepted>, Problem> {
    let Held { invitation, slice_id, maker, .. } =
        find(&guest, &headers, |all, key| all.remove(key))?;
    let Invitation { slice, terms: Terms { name, kind, split }, .. } = invitation;
    let work = async move |slice: &SliceClient<'_>, state: Slice| {
        ensure!(state.id == slice_id, Problem::new(ProblemKind::NotFound, "the slice has gone"));
        let wanted = Enrolment {
            user: &name,
            kind: Some(kind),
            node: None,
            is_split: split,
            endpoint: None,
        };
        let Enrolled { text, profile, .. } = slice.enrol(wanted).await?;
        let code = QrCode::new(&text).ok().filter(|_| kind == VpnKind::WireGuard);
        let qr = code.map(|it| it.render::<svg::Color>().build());
        Ok(Json(Accepted { text, qr, address: profile.address.to_string() }))
    };
    Visitor { client: maker.on_behalf(guest.address), ..guest }.with(slice, work).await
}

fn find(
    guest: &Visitor,
    headers: &HeaderMap,
    take: impl FnOnce(&mut BTreeMap<String, Held>, &String) -> Option<Held>,
) -> Result<Held, Problem> {
    let key = trust::fingerprint(secret_of(headers)?.as_bytes());
    let held =
        take(&mut guest.server.invitations.0.lock(), &key).filter(|it| it.ends > Instant::now());
    let why = "this invitation has been used, or has expired; ask for a new one";
    held.ok_or_else(|| Problem::new(ProblemKind::Unauthorized, why))
}
