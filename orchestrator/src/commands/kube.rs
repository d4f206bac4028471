//! `vini kube`.

use anyhow::{Context, Result};
use kube::Resource;
use reqwest::Method;
use serde::Deserialize;
use serde_json::{Map, json};

use super::launch;
use crate::cli::{KubeCommand, ManifestOptions};
use crate::client::{Client, login};
use crate::exit::Exit;
use crate::experiment::{self, Files};
use crate::json::without_nulls;
use crate::kubernetes::spec::inputs::Inputs;
use crate::kubernetes::spec::{Spec, forms};
use crate::kubernetes::{self, Experiment, definitions};
use crate::terminal::{self, count};
use crate::testbed::api::Whoami;
use crate::yaml::Complaint;

/// All annotations together, and `kubectl apply` keeps a copy of the resource in one.
const MOST_ANNOTATED: usize = 250 << 10;
/// Of etcd's 1.5 MiB, the status may take a fifth.
const MOST_BYTES: usize = 1 << 20;

pub async fn kube(command: KubeCommand) -> Result<Exit> {
    let text = match command {
        KubeCommand::Manifest(options) => manifest(options).await?,
        KubeCommand::Crds => definitions::text()?,
    };
    terminal::print(text.strip_suffix('\n').unwrap_or(&text))?;
    Ok(Exit::DONE)
}

async fn manifest(options: ManifestOptions) -> Result<String> {
    let loaded = launch::load_one(&options.source)?;
    let own_name = &loaded.plan.experiment.name;
    let name = options.name.unwrap_or_else(|| kubernetes::object_name_like(own_name));
    let root = experiment::with_parameters(&loaded.source, &loaded.settings);
    let mut spec = Map::from_iter([("mode".into(), json!(options.mode))]);
    spec.extend(forms::lengthen(&root.context("the file cannot be read again")?)?);
    spec.shift_remove("name");
    if *own_name != name {
        spec.shift_insert(1, "name".into(), json!(own_name));
    }
    spec.extend(options.seed.map(|seed| ("seed".into(), forms::number_or_text(&seed.to_string()))));
    let (inputs, large) = Inputs::pack(&loaded.files)?;
    spec.extend((!loaded.files.is_empty()).then(|| ("inputs".into(), json!(inputs))));
    let spec = without_nulls(spec.into());
    Spec::deserialize(&spec).context("the experiment has no long form")?;
    check_size(serde_json::to_vec(&spec)?.len())?;
    let namespace = match large.is_empty() {
        true => options.namespace,
        false => Some(upload(&large, options.namespace).await?),
    };
    Ok(serde_saphyr::to_string(&without_nulls(json!({
        "apiVersion": Experiment::api_version(&()),
        "kind": Experiment::kind(&()),
        "metadata": {"name": name, "namespace": namespace},
        "spec": spec,
    })))?)
}

fn check_size(bytes: usize) -> Result<(), Complaint> {
    let size = format!("the resource comes to {} KiB", bytes >> 10);
    if bytes > MOST_BYTES {
        let help = "use `topology` and `defaults`, or give the file to the operator with `vini login` and `vini run`";
        return Err(Complaint::new(format!("{size}, and may have {}", MOST_BYTES >> 10), help));
    } else if bytes > MOST_ANNOTATED {
        terminal::warning(&format!("{size}, so apply it with `kubectl apply --server-side`"));
    }
    Ok(())
}

/// Returns the namespace that it is for, which by default is the user's.
async fn upload(files: &Files, namespace: Option<String>) -> Result<String> {
    let (largest, number) =
        (files.iter().max_by_key(|(_, it)| it.bytes.len()), count(files.len(), "file"));
    let no_login = || {
        let largest = largest.map(|(source, _)| source.as_str()).unwrap_or_default();
        let message =
            format!("{largest} does not fit in the resource, and must be uploaded to the operator");
        Complaint::new(
            message,
            "use `vini login` first, with a token of the experiment's namespace",
        )
    };
    let client = Client::with_token(&login::read()?.ok_or_else(no_login)?)?;
    let Whoami { user, is_admin, .. } = client.get("/v1/whoami").await?;
    let unnamed = || {
        Complaint::new(
            "an upload belongs to one namespace",
            "as an administrator, give `--namespace`",
        )
    };
    let namespace = namespace.or((!is_admin).then_some(user)).ok_or_else(unnamed)?;
    client.call::<String>(Method::POST, &format!("/v1/uploads/{namespace}"), files).await?;
    terminal::note(&format!("uploaded {number} for the namespace {namespace}"));
    Ok(namespace)
}
