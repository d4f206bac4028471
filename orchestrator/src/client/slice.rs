//! The routes of one slice.

use anyhow::{Result, anyhow};
use bytes::Bytes;
use node_agent::api::{
    Capture, Document, Event, HandlerValue, ID_HEADER, Network, Order, ProblemKind, Sample, Slice,
    Trace, exec, paths,
};
use reqwest::{Method, RequestBuilder, Response, Upgraded, header};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Client;
use crate::experiment::{Files, is_input_of};
use crate::plan::Plan;
use crate::results::parse_lines;

pub struct SliceClient<'a> {
    pub client: &'a Client,
    pub name: String,
    /// With this, another slice of the same name is not mistaken for it.
    pub id: Option<String>,
}

impl SliceClient<'_> {
    pub fn with_id(self, id: impl Into<String>) -> Self {
        Self { id: Some(id.into()), ..self }
    }

    /// An agent takes a host's plan, and an orchestrator a submission.
    pub async fn put(&self, wanted: &impl Serialize) -> Result<Slice> {
        self.call(Method::PUT, "", wanted).await
    }

    pub async fn describe(&self) -> Result<Slice> {
        self.get("").await
    }

    pub async fn start(&self) -> Result<Slice> {
        self.client.json(self.request(Method::POST, "/start")).await
    }

    pub async fn stop(&self) -> Result<Slice> {
        self.client.json(self.request(Method::POST, "/stop")).await
    }

    /// Spares a later slice of the same name.
    pub async fn delete(&self, id: &str) -> Result<()> {
        let only = self.client.slice(&self.name).with_id(id);
        self.client.json(only.request(Method::DELETE, "")).await
    }

    pub async fn act(&self, order: &Order) -> Result<()> {
        self.call(Method::POST, "/actions", order).await
    }

    pub async fn write_handler(&self, node: &str, value: &HandlerValue) -> Result<()> {
        self.call(Method::POST, &format!("/nodes/{node}/click"), value).await
    }

    pub async fn network(&self) -> Result<Network> {
        self.get("/network").await
    }

    pub async fn traces(&self, with_files: bool) -> Result<Vec<Trace>> {
        self.get(&format!("/traces?files={with_files}")).await
    }

    /// `path` is as a [`Trace`] has it.
    pub async fn trace(&self, path: &str, offset: u64) -> Result<Response> {
        self.client
            .send(self.request(Method::GET, &format!("/traces/{path}?offset={offset}")))
            .await
    }

    pub async fn whole_trace(&self, path: &str) -> Result<Bytes> {
        self.trace(path, 0).await?.bytes().await.map_err(|error| self.client.broken(&error))
    }

    /// The experiment as it is run, with the files that have come with it or with `vini set`.
    pub async fn plan(&self) -> Result<(Plan, Files)> {
        let (pinned, mut files) = (self.whole_trace(paths::EXPERIMENT).await?, Files::new());
        let pinned = str::from_utf8(&pinned)?;
        for trace in self.traces(false).await? {
            let path =
                Trace::decode(&trace.path).and_then(|it| it.into_os_string().into_string().ok());
            if let Some(path) =
                path.filter(|it| is_input_of(pinned, it) || it.starts_with(paths::SET_INPUTS))
            {
                let bytes = self.whole_trace(&trace.path).await?.into();
                files.insert(path, Document { bytes, executable: trace.executable });
            }
        }
        let plan = Plan::read(pinned, paths::EXPERIMENT, &files, None);
        Ok((
            plan.map_err(|error| anyhow!("the slice's own experiment is unreadable: {error}"))?,
            files,
        ))
    }

    pub async fn events(&self) -> Result<Vec<Event>> {
        if self.client.is_remote {
            // That makes an orchestrator collect them.
            self.traces(false).await?;
        }
        Ok(parse_lines(&self.whole_trace(paths::EVENTS).await?))
    }

    /// As they were when [`SliceClient::events`] was last called. There are none at first.
    pub async fn samples(&self) -> Result<Vec<Sample>> {
        match self.whole_trace(paths::SAMPLES).await {
            Err(error) if super::is(&error, ProblemKind::NotFound) => Ok(Vec::new()),
            outcome => Ok(parse_lines(&outcome?)),
        }
    }

    /// Its body is pcapng, without end.
    pub async fn capture(&self, capture: &Capture) -> Result<Response> {
        self.client.send(self.request(Method::POST, "/capture").json(capture)).await
    }

    pub async fn exec(&self, node: &str) -> Result<Upgraded> {
        let request = self.request(Method::POST, &format!("/nodes/{node}/exec"));
        let request =
            request.header(header::CONNECTION, "upgrade").header(header::UPGRADE, exec::PROTOCOL);
        Ok(self.client.send(request).await?.upgrade().await?)
    }

    /// Sends JSON as it has come.
    pub async fn pass_on(&self, method: Method, rest: &str, body: Bytes) -> Result<Response> {
        let request = self.request(method, rest).header(header::CONTENT_TYPE, "application/json");
        self.client.send(request.body(body)).await
    }

    pub async fn get<T: DeserializeOwned>(&self, rest: &str) -> Result<T> {
        self.client.json(self.request(Method::GET, rest)).await
    }

    pub async fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        rest: &str,
        body: &impl Serialize,
    ) -> Result<T> {
        self.client.json(self.request(method, rest).json(body)).await
    }

    fn request(&self, method: Method, rest: &str) -> RequestBuilder {
        let request = self.client.request(method, &format!("/v1/slices/{}{rest}", self.name));
        self.id.iter().fold(request, |request, id| request.header(ID_HEADER, id))
    }
}
