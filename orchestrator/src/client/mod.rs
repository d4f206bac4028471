//! Talks to an agent or an orchestrator. Once a slice is made, the two serve it by the same routes.

pub mod login;
mod mirror;
mod slice;
mod vpn;
mod whole;

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use node_agent::LocalAgent;
use node_agent::api::{Problem, ProblemKind, Slice, is_name};
use reqwest::{Method, RequestBuilder, Response};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::trust::tls::{self, Credentials, Expected};
use crate::trust::{Token, listener};
use crate::yaml::Complaint;
use crate::{home, stacks, terminal};
pub use mirror::Mirror;
pub use slice::SliceClient;
pub use vpn::{Enrolled, Enrolment};
pub use whole::{Blocks, cut_capture, cut_to_whole};

const CONNECT: Duration = Duration::from_secs(5);
/// A connection whose packets go unanswered for this long is given up.
const SILENCE: Duration = Duration::from_secs(10);
/// How long a command that has a slice under way waits for its orchestrator to return.
const PATIENCE: Duration = Duration::from_secs(600);
const RETRY: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    base: String,
    /// Such as "the agent".
    server: String,
    secret: Option<String>,
    on_behalf: Option<IpAddr>,
    /// Whether it is an orchestrator, as for stacked slices it is on this machine too.
    pub is_remote: bool,
    /// Whether it is on a testbed.
    pub is_shared: bool,
    /// Patience that has run out once is not tried again.
    has_given_up: Arc<AtomicBool>,
}

/// No answer came, or only part of one.
#[derive(Debug, thiserror::Error)]
#[error("cannot reach {server}: {why}")]
pub struct Unreachable {
    server: String,
    why: String,
}

impl Client {
    /// The testbed that the user has logged in to, unless `is_local`, or else this host.
    pub fn choose(is_local: bool) -> Result<Self> {
        Self::choose_by(is_local, || Ok(false))
    }

    /// The one that has this slice, or would.
    pub fn for_slice(is_local: bool, name: &str) -> Result<Self> {
        Self::choose_by(is_local, || stacks::has(Some(name)))
    }

    /// On this host, `is_stacked` decides between its agent and the orchestrator of stacked slices.
    pub fn choose_by(is_local: bool, is_stacked: impl FnOnce() -> Result<bool>) -> Result<Self> {
        let login = if is_local { None } else { login::read()? };
        match login {
            Some(token) => Self::with_token(&token),
            None if is_stacked()? => stacks::client(),
            None => Self::local(),
        }
    }

    /// Starts an agent of this command's own.
    pub fn local() -> Result<Self> {
        let agent = LocalAgent::start(&home::path()?).context("cannot start the local agent")?;
        Self::over_socket(agent.socket, "the agent", None)
    }

    /// An orchestrator takes a secret.
    pub fn over_socket(socket: PathBuf, server: &str, secret: Option<String>) -> Result<Self> {
        let http = builder(Expected::Certificate(String::new()), None)?
            .pool_idle_timeout(listener::IDLE / 2);
        Ok(Self {
            http: http.unix_socket(socket).build()?,
            base: "http://agent".into(),
            server: server.into(),
            is_remote: secret.is_some(),
            is_shared: false,
            secret,
            on_behalf: None,
            has_given_up: Arc::default(),
        })
    }

    /// For the server that this one passes the routes under `prefix` on to.
    pub fn below(&self, prefix: &str, server: String) -> Self {
        Self { base: format!("{}{prefix}", self.base), server, ..self.clone() }
    }

    /// For an orchestrator that asks itself, with the rights of one of its callers.
    pub fn with_secret(&self, secret: &str) -> Self {
        Self { secret: Some(secret.into()), is_remote: true, is_shared: true, ..self.clone() }
    }

    /// Its audit log then has this address.
    pub fn on_behalf(self, caller: Option<IpAddr>) -> Self {
        Self { on_behalf: caller, ..self }
    }

    /// All slices of the user's on this testbed, or on this host of both kinds.
    pub async fn all_slices(&self) -> Result<Vec<Slice>> {
        if self.is_shared {
            return self.slices().await;
        }
        let agent = if self.is_remote { &Self::local()? } else { self };
        let mut all = agent.slices().await?;
        if stacks::has(None)? {
            let stacked = stacks::client()?.slices().await?.into_iter();
            all.extend(stacked.map(|slice| Slice { owner: None, expires_s: None, ..slice }));
        }
        Ok(all)
    }

    pub fn with_token(token: &Token) -> Result<Self> {
        let help = "that is for `vini agent --join`; `vini token user NAME` makes a user's";
        anyhow::ensure!(
            !token.address.is_empty(),
            Complaint::new("this token names no orchestrator", help)
        );
        let expected = Expected::Orchestrator(token.authority.clone());
        let client = Self::over_tls("the orchestrator", &token.address, expected, None)?;
        Ok(Self { secret: Some(token.secret.clone()), ..client })
    }

    pub fn over_tls(
        server: &str,
        address: &str,
        expected: Expected,
        own: Option<&Credentials>,
    ) -> Result<Self> {
        let http = builder(expected, own)?
            .connect_timeout(CONNECT)
            .tcp_user_timeout(SILENCE)
            .pool_idle_timeout(listener::IDLE / 2);
        Ok(Self {
            http: http.tcp_keepalive(SILENCE / 4).tcp_keepalive_interval(SILENCE / 4).build()?,
            base: format!("https://{address}"),
            server: format!("{server} at {address}"),
            secret: None,
            on_behalf: None,
            is_remote: true,
            is_shared: true,
            has_given_up: Arc::default(),
        })
    }

    pub async fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.json(self.request(Method::GET, path)).await
    }

    pub async fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: &impl Serialize,
    ) -> Result<T> {
        self.json(self.request(method, path).json(body)).await
    }

    pub async fn text(&self, path: &str) -> Result<String> {
        self.send(self.request(Method::GET, path))
            .await?
            .text()
            .await
            .map_err(|error| self.broken(&error))
    }

    pub async fn slices(&self) -> Result<Vec<Slice>> {
        self.get("/v1/slices").await
    }

    pub fn slice(&self, name: &str) -> SliceClient<'_> {
        SliceClient { client: self, name: name.into(), id: None }
    }

    /// Suggests a name if there is no such slice.
    pub async fn open(&self, name: &str) -> Result<(SliceClient<'_>, Slice)> {
        let slice = self.slice(name);
        if is_name(name) || self.is_remote && crate::kubernetes::object_name(name).is_ok() {
            match slice.describe().await {
                Err(error) if is(&error, ProblemKind::NotFound) => {}
                outcome => return Ok((slice, outcome?)),
            }
        }
        let known = self.all_slices().await?;
        if known.is_empty() && self.is_shared {
            let help =
                "you have none on this testbed; `vini audit` tells of those that were removed";
            return Err(Complaint::new(format!("unknown slice `{name}`"), help).into());
        }
        Err(Complaint::unknown("slice", name, known.iter().map(|slice| slice.name.as_str())).into())
    }

    /// Does `work` again for as long as the orchestrator is away.
    pub async fn patiently<T>(&self, mut work: impl AsyncFnMut() -> Result<T>) -> Result<T> {
        let mut since = None;
        loop {
            match work().await {
                Err(error) if self.is_remote && error.is::<Unreachable>() => {
                    let since = since.get_or_insert_with(|| {
                        terminal::warning(&format!("{error}. The slice goes on; waiting"));
                        Instant::now()
                    });
                    if self.has_given_up.fetch_or(since.elapsed() > PATIENCE, Ordering::SeqCst) {
                        return Err(error);
                    }
                    tokio::time::sleep(RETRY).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// For what only a testbed has.
    pub fn ensure_remote(&self, what: &str) -> Result<(), Complaint> {
        let help = "use `vini login` first, and no `--local`";
        self.is_shared
            .then_some(())
            .ok_or_else(|| Complaint::new(format!("{what} is for a testbed"), help))
    }

    pub fn broken(&self, error: &reqwest::Error) -> anyhow::Error {
        let why = root_cause(error);
        match why.contains(tls::IMPOSTOR) {
            true => Problem::new(
                ProblemKind::Unauthorized,
                format!("{} {}", self.server, tls::IMPOSTOR),
            )
            .into(),
            false => self.unreachable(&why),
        }
    }

    pub fn unreachable(&self, why: &str) -> anyhow::Error {
        Unreachable { server: self.server.clone(), why: why.into() }.into()
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.http.request(method, format!("{}{path}", self.base));
        let caller = self.on_behalf.iter();
        let request =
            caller.fold(request, |all, it| all.header(listener::ON_BEHALF, it.to_string()));
        self.secret.iter().fold(request, RequestBuilder::bearer_auth)
    }

    async fn json<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        let bytes = self.send(request).await?.bytes().await.map_err(|error| self.broken(&error))?;
        serde_json::from_slice(&bytes)
            .with_context(|| format!("cannot read the answer of {}", self.server))
    }

    async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let began = Instant::now();
        while let Some(copy) = request.try_clone().filter(|_| began.elapsed() < SILENCE) {
            match self.send_once(copy).await {
                Err(error) if is(&error, ProblemKind::TooMany) => tokio::time::sleep(RETRY).await,
                outcome => return outcome,
            }
        }
        self.send_once(request).await
    }

    async fn send_once(&self, request: RequestBuilder) -> Result<Response> {
        let response = request.send().await.map_err(|error| self.broken(&error))?;
        if response.error_for_status_ref().is_ok() {
            return Ok(response);
        }
        let (status, body) =
            (response.status(), response.text().await.map_err(|error| self.broken(&error))?);
        let unexplained = |_| {
            Problem::new(ProblemKind::Host, format!("{} answered {status}: {body}", self.server))
        };
        Err(serde_json::from_str(&body).unwrap_or_else(unexplained).into())
    }
}

/// Whether the server answered with this kind of problem.
pub fn is(error: &anyhow::Error, kind: ProblemKind) -> bool {
    error.downcast_ref::<Problem>().is_some_and(|problem| problem.kind == kind)
}

/// Of an HTTP client's error, whose outer layers say little.
pub fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    anyhow::Chain::new(error).last().map(ToString::to_string).unwrap_or_default()
}

fn builder(expected: Expected, own: Option<&Credentials>) -> Result<reqwest::ClientBuilder> {
    let builder = reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
    Ok(builder.tls_backend_preconfigured(tls::client(expected, own)?))
}
