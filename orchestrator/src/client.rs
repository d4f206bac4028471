//! Talks to an agent over its HTTP API.

use std::path::PathBuf;

use anyhow::{Context, Result};
use node_agent::LocalAgent;
use node_agent::api::{
    Action, Check, HostPlan, Network, Problem, ProblemKind, Slice, Trace, exec, is_name,
};
use reqwest::{Method, RequestBuilder, Response, Upgraded, header};
use serde::de::DeserializeOwned;

use crate::yaml::Complaint;

pub struct Client(reqwest::Client);

/// One slice on an agent.
pub struct SliceClient<'a> {
    client: &'a Client,
    pub name: String,
}

impl Client {
    /// Starts an agent of this command's own.
    pub fn local() -> Result<Self> {
        let agent = LocalAgent::start(&home()?).context("cannot start the local agent")?;
        Ok(Self(reqwest::Client::builder().unix_socket(agent.socket).no_proxy().build()?))
    }

    pub async fn host(&self) -> Result<Vec<Check>> {
        json(self.request(Method::GET, "host")).await
    }

    pub async fn slices(&self) -> Result<Vec<Slice>> {
        json(self.request(Method::GET, "slices")).await
    }

    pub async fn create(&self, name: &str, plan: &HostPlan) -> Result<SliceClient<'_>> {
        let slice = SliceClient { client: self, name: name.into() };
        send(slice.request(Method::PUT, "").json(plan)).await?;
        Ok(slice)
    }

    /// Under the experiment's name, with a number added if that is taken.
    pub async fn create_under_any_name(&self, plan: &HostPlan) -> Result<SliceClient<'_>> {
        let (mut name, mut number) = (plan.experiment.clone(), 1);
        loop {
            match self.create(&name, plan).await {
                Err(error) if is(&error, ProblemKind::NameTaken) => number += 1,
                outcome => return outcome,
            }
            name = format!("{:.56}-{number}", plan.experiment);
        }
    }

    /// Suggests a name if there is no such slice.
    pub async fn open(&self, name: &str) -> Result<(SliceClient<'_>, Slice)> {
        let slice = SliceClient { client: self, name: name.into() };
        if is_name(name) {
            match slice.describe().await {
                Err(error) if is(&error, ProblemKind::NotFound) => {}
                outcome => return Ok((slice, outcome?)),
            }
        }
        let known = self.slices().await?;
        Err(Complaint::unknown("slice", name, known.iter().map(|slice| slice.name.as_str())).into())
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.0.request(method, format!("http://agent/v1/{path}"))
    }
}

impl SliceClient<'_> {
    pub async fn describe(&self) -> Result<Slice> {
        json(self.request(Method::GET, "")).await
    }

    pub async fn start(&self) -> Result<Slice> {
        json(self.request(Method::POST, "/start")).await
    }

    pub async fn stop(&self) -> Result<Slice> {
        json(self.request(Method::POST, "/stop")).await
    }

    pub async fn delete(&self) -> Result<()> {
        json(self.request(Method::DELETE, "")).await
    }

    pub async fn act(&self, action: &Action) -> Result<()> {
        json(self.request(Method::POST, "/actions").json(action)).await
    }

    pub async fn network(&self) -> Result<Network> {
        json(self.request(Method::GET, "/network")).await
    }

    pub async fn traces(&self, with_files: bool) -> Result<Vec<Trace>> {
        json(self.request(Method::GET, &format!("/traces?files={with_files}"))).await
    }

    /// `path` is as a [`Trace`] has it.
    pub async fn trace(&self, path: &str, offset: u64) -> Result<Response> {
        send(self.request(Method::GET, &format!("/traces/{path}?offset={offset}"))).await
    }

    pub async fn exec(&self, node: &str) -> Result<Upgraded> {
        let request = self.request(Method::POST, &format!("/nodes/{node}/exec"));
        let request =
            request.header(header::CONNECTION, "upgrade").header(header::UPGRADE, exec::PROTOCOL);
        Ok(send(request).await?.upgrade().await?)
    }

    fn request(&self, method: Method, rest: &str) -> RequestBuilder {
        self.client.request(method, &format!("slices/{}{rest}", self.name))
    }
}

/// Whether the agent answered with this kind of problem.
pub fn is(error: &anyhow::Error, kind: ProblemKind) -> bool {
    error.downcast_ref::<Problem>().is_some_and(|problem| problem.kind == kind)
}

async fn json<T: DeserializeOwned>(request: RequestBuilder) -> Result<T> {
    send(request).await?.json().await.context("cannot read the agent's answer")
}

async fn send(request: RequestBuilder) -> Result<Response> {
    let response = request.send().await.context("cannot reach the agent")?;
    if response.error_for_status_ref().is_ok() {
        return Ok(response);
    }
    let (status, body) = (response.status(), response.text().await?);
    let unexplained =
        |_| Problem::new(ProblemKind::Host, format!("the agent answered {status}: {body}"));
    Err(serde_json::from_str(&body).unwrap_or_else(unexplained).into())
}

fn home() -> Result<PathBuf> {
    let variable =
        |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let state = || {
        let stated = variable("XDG_STATE_HOME").filter(|path| path.is_absolute());
        stated.or_else(|| Some(std::env::home_dir()?.join(".local/state")))
    };
    let home = variable("VINI_HOME").or_else(|| Some(state()?.join("vini")));
    Ok(std::path::absolute(
        home.context("there is no home folder to keep state in; set VINI_HOME")?,
    )?)
}
