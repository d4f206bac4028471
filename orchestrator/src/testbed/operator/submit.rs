//! Hands an `Experiment`'s spec to the testbed, as a user's request would. Everything here blocks.

use std::sync::Arc;

use anyhow::{Result, bail};
use kube::ResourceExt;
use kube::api::DynamicObject;
use node_agent::api::{Problem, ProblemKind};

use crate::client;
use crate::experiment::{Files, Values};
use crate::kubernetes::spec::{Spec, forms};
use crate::kubernetes::{cluster, name_for};
use crate::plan::Plan;
use crate::testbed::Testbed;
use crate::testbed::admit::Unreadable;
use crate::testbed::api::{NewSlice, Submission};
use crate::testbed::record::Origin;
use crate::testbed::slice::Managed;
use crate::yaml;

/// Changes `slice`, or else makes one. Returns the spec's warnings.
pub fn submit(
    testbed: &Arc<Testbed>,
    object: &DynamicObject,
    slice: Option<&Managed>,
) -> Result<Vec<String>, Problem> {
    let invalid = |why| Problem::new(ProblemKind::Invalid, why);
    let spec: Spec = cluster::part(object, "spec").map_err(|it| invalid(format!("spec: {it}")))?;
    let (owner, inputs) = (object.namespace().unwrap_or_default(), spec.inputs.unwrap_or_default());
    let uploaded = inputs.upload.as_ref().map(|digest| testbed.uploads.read(&owner, digest));
    let files = inputs.unpack(uploaded.transpose()?.unwrap_or_else(Files::new));
    let experiment = Submission {
        source: forms::shorten(&object.data["spec"]),
        files: files.map_err(|it| invalid(it.to_string()))?,
        params: Default::default(),
        name: Some(object.name_any()),
    };
    let new = NewSlice { experiment, mode: spec.mode, seed: None, id: object.uid(), wait: true };
    let generation = object.metadata.generation.unwrap_or_default();
    let origin = Origin { name: object.name_any(), generation, edition: 1 };
    let taken = match slice {
        Some(slice) => change(testbed, slice, &new.experiment, origin),
        None => create(testbed, &new, &owner, origin),
    };
    // Either way it has passed its trial, and so can be read again without harm.
    match taken {
        Ok(slice) => {
            let action = format!("slice {slice} takes generation {generation} of its Experiment");
            testbed.database.enter_own(&action, Some(&owner))?;
            Ok(findings(&new.experiment, true))
        }
        Err(error) if error.is::<Unreadable>() => {
            let errors = Some(findings(&new.experiment, false)).filter(|it| !it.is_empty());
            Err(errors.map_or_else(|| error.into(), |errors| invalid(errors.join("\n"))))
        }
        Err(error) => Err(error.into()),
    }
}

/// A number is added to a name that a user's own slice has, or that of an earlier `Experiment` which is being removed.
fn create(testbed: &Arc<Testbed>, new: &NewSlice, owner: &str, origin: Origin) -> Result<String> {
    let first = format!("{owner}_{}", origin.name);
    let (mut name, mut number) = (name_for(&first), 1);
    loop {
        match testbed.create(&name, new, owner, Some(origin.clone())) {
            Err(error) if client::is(&error, ProblemKind::NameTaken) => number += 1,
            outcome => return outcome.map(|_| name),
        }
        name = name_for(&format!("{first}-{number}"));
    }
}

/// After a crash between the two steps it is applied again, which changes nothing more.
fn change(
    testbed: &Arc<Testbed>,
    slice: &Managed,
    wanted: &Submission,
    origin: Origin,
) -> Result<String> {
    // What was in the way may have been a drain, or the slice's end, and so no fault of the spec's.
    let state =
        || slice.describe().ok().filter(|it| it.admit_change().is_ok()).map(|it| it.revision);
    let before = state();
    let edition = match testbed.apply(slice, wanted) {
        Err(_) if before.is_none() || state() != before => bail!("the slice has changed meanwhile"),
        applied => applied?.revision,
    };
    slice.update(&testbed.database, |record| {
        Ok(record.origin.replace(Origin { edition, ..origin }))
    })?;
    Ok(slice.name.clone())
}

/// The warnings or the errors of `vini check`, each with its key in place of a line.
fn findings(
    Submission { source, files, name, .. }: &Submission,
    are_warnings: bool,
) -> Vec<String> {
    let name = name.as_deref().unwrap_or_default();
    let (_, mut found) = Plan::diagnose(source, name, files, &Values::new(), None);
    found.retain(|it| it.is_warning == are_warnings);
    yaml::render_by_key(&found, source, "spec")
}
