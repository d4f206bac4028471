//! Talks to the API server.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use kube::api::{Api, ApiResource, DynamicObject, ListParams, Patch, PatchParams};
use kube::core::Request;
use kube::{Client, Config, Resource, ResourceExt};
use reqwest::StatusCode;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::client::root_cause;
use crate::json::without_nulls;
use crate::terminal::Trouble;

/// For one request. A watch has a longer time of its own.
const PATIENCE: Duration = Duration::from_secs(30);
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// The objects of one kind. They are read untyped, so that one which makes no sense does not hide the others.
#[derive(Clone)]
pub struct Kind {
    client: Client,
    pub resource: ApiResource,
    /// Owns the fields that are written.
    manager: &'static str,
}

/// By the pod's service account, or else by the kubeconfig.
pub async fn connect() -> Result<Client> {
    let help = "cannot find a Kubernetes cluster; run this in a pod, or set KUBECONFIG";
    let mut config =
        Config::infer().await.map_err(|error| anyhow!("{help} ({})", root_cause(&error)))?;
    config.proxy_url = None;
    // It fails only if that has been done.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    Client::try_from(config).context("cannot use the kubeconfig")
}

/// How long to wait after failing this many times in a row.
pub fn pause_after(failures: u32) -> Duration {
    LONGEST_PAUSE.min(FIRST_PAUSE * (1 << failures.min(16)))
}

/// `spec` or `status`. One that is missing is read as empty.
pub fn part<T: DeserializeOwned>(object: &DynamicObject, key: &str) -> serde_json::Result<T> {
    T::deserialize(object.data.get(key).unwrap_or(&json!({})))
}

/// With its namespace, if it has one.
pub fn full_name(object: &DynamicObject) -> String {
    let namespace = object.namespace().map(|it| it + "/");
    namespace.unwrap_or_default() + &object.name_any()
}

impl Kind {
    pub fn of<K: Resource<DynamicType = ()>>(client: &Client, manager: &'static str) -> Self {
        Self { client: client.clone(), resource: ApiResource::erase::<K>(&()), manager }
    }

    /// Without a namespace, of the whole cluster.
    pub fn api(&self, namespace: Option<&str>) -> Api<DynamicObject> {
        match namespace {
            Some(namespace) => Api::namespaced_with(self.client.clone(), namespace, &self.resource),
            None => Api::all_with(self.client.clone(), &self.resource),
        }
    }

    /// Waits for as long as the server is away. It is an error if they may not be listed.
    pub async fn is_served(&self) -> Result<bool> {
        let (plural, mut trouble, mut failures) = (&self.resource.plural, Trouble::new(), 0);
        loop {
            // By hand, as the client loses the status of an answer that is JSON of another kind.
            let request = Request::new(self.api(None).resource_url())
                .list(&ListParams::default().limit(1))?;
            let why = match answer(self.client.send(request.map(Into::into)))
                .await
                .map(|it| it.status())
            {
                Ok(status) if status.is_success() => return Ok(true),
                Ok(StatusCode::NOT_FOUND) => return Ok(false),
                Ok(status @ (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN)) => {
                    bail!(
                        "cannot list {plural}: {status}; give this account the rights of `manifests/rbac.yaml`"
                    )
                }
                Ok(status) => format!("the API server answered {status}"),
                Err(error) => format!("{error:#}"),
            };
            trouble.tell(&format!("cannot list {plural}: {why}; waiting"));
            tokio::time::sleep(pause_after(failures)).await;
            failures += 1;
        }
    }

    pub async fn ensure_installed(&self) -> Result<()> {
        let ApiResource { plural, group, .. } = &self.resource;
        let missing = || {
            anyhow!(
                "the cluster has no {plural}.{group}; install them with `vini kube crds | kubectl apply -f -`"
            )
        };
        self.is_served().await?.then_some(()).ok_or_else(missing)
    }

    /// As it is now, whatever a watch has seen.
    pub async fn get(&self, namespace: Option<&str>, name: &str) -> Result<Option<DynamicObject>> {
        answer(self.api(namespace).get_opt(name)).await
    }

    /// Makes the object if need be.
    pub async fn apply_spec(&self, name: &str, spec: &impl Serialize) -> Result<()> {
        let patch = self.patch(json!({"name": name}), "spec", spec);
        answer(self.api(None).patch(name, &self.forcing(), &patch)).await.map(drop)
    }

    /// It never reaches a later object of the same name.
    pub async fn apply_status(&self, of: &DynamicObject, status: &impl Serialize) -> Result<()> {
        let (api, name) = (self.api(of.namespace().as_deref()), of.name_any());
        let patch = self.patch(json!({"name": name, "uid": of.uid()}), "status", status);
        answer(api.patch_status(&name, &self.forcing(), &patch)).await.map(drop)
    }

    /// Fails with a conflict if the object has changed since it was read.
    pub async fn set_metadata(&self, of: &DynamicObject, key: &str, value: Value) -> Result<()> {
        let patch = json!({"metadata": {"resourceVersion": of.resource_version(), key: value}});
        let how = PatchParams { field_manager: Some(self.manager.into()), ..Default::default() };
        let api = self.api(of.namespace().as_deref());
        answer(api.patch(&of.name_any(), &how, &Patch::Merge(patch))).await.map(drop)
    }

    fn patch(&self, metadata: Value, key: &str, part: &impl Serialize) -> Patch<Value> {
        let ApiResource { api_version, kind, .. } = &self.resource;
        let whole =
            json!({"apiVersion": api_version, "kind": kind, "metadata": metadata, key: part});
        Patch::Apply(without_nulls(whole))
    }

    fn forcing(&self) -> PatchParams {
        PatchParams::apply(self.manager).force()
    }
}

/// The HTTP status with which the server has refused a request.
pub fn code_of(error: &anyhow::Error) -> Option<u16> {
    error.downcast_ref::<Refused>().map(|refused| refused.code)
}

#[derive(Debug, thiserror::Error)]
#[error("the API server answered {code}: {message}")]
struct Refused {
    code: u16,
    message: String,
}

pub async fn answer<T>(request: impl Future<Output = kube::Result<T>>) -> Result<T> {
    let answer = tokio::time::timeout(PATIENCE, request).await;
    answer.map_err(|_| anyhow!("the API server does not answer"))?.map_err(explain)
}

/// In a line, where the client's own errors repeat their causes.
fn explain(error: kube::Error) -> anyhow::Error {
    match error {
        kube::Error::Api(status) => Refused { code: status.code, message: status.message }.into(),
        other => anyhow!("cannot reach the API server: {}", root_cause(&other)),
    }
}

/// The same for a watch, which goes on by itself.
pub fn explain_watch(error: kube::runtime::watcher::Error) -> anyhow::Error {
    use kube::runtime::watcher::Error;
    match error {
        Error::InitialListFailed(cause)
        | Error::WatchStartFailed(cause)
        | Error::WatchFailed(cause) => explain(cause),
        Error::WatchError(status) => explain(kube::Error::Api(status)),
        other => other.into(),
    }
}
