//! Kubernetes' Events, which `kubectl describe` shows. A cluster need not have them, and none is worth waiting for.

use kube::Resource;
use kube::api::DynamicObject;
use kube::runtime::events::{Event, EventType, Recorder};

use crate::kubernetes::cluster::{self, Kind};
use crate::kubernetes::status::{Phase, Status};
use crate::terminal::{self, printable, shortened};

/// In characters, of which one takes up to four of an Event's 1,024 bytes.
const LONGEST_NOTE: usize = 250;

/// Tells of a new phase, or a new refusal, in the log too.
pub fn announce(
    recorder: &Recorder,
    kind: &Kind,
    object: &DynamicObject,
    [earlier, now]: [&Status; 2],
) {
    let (reason, is_bad) = gist(now);
    if earlier.observed_generation == now.observed_generation && gist(earlier).0 == reason {
        return;
    }
    let usual = match &now.outcome.held {
        Some(held) => Some(format!("{held} expectations held")),
        None => now.slice.as_ref().map(|slice| format!("as the slice {slice}")),
    };
    let note = now.message.clone().or(usual).map(|message| shortened(&message, LONGEST_NOTE));
    let rest = note.as_deref().map(|it| format!(": {}", it.replace('\n', " ")));
    let name = cluster::full_name(object);
    terminal::note(&printable(&format!("experiment {name}: {reason}{}", rest.unwrap_or_default())));
    let type_ = if is_bad { EventType::Warning } else { EventType::Normal };
    let event =
        Event { type_, reason: reason.into(), note, action: "Reconcile".into(), secondary: None };
    let (recorder, mut subject) = (recorder.clone(), object.object_ref(&kind.resource));
    // Or the recorder would take it for a repeat of the last with this reason, and keep that one's note.
    subject.resource_version.clone_from(&object.metadata.resource_version);
    tokio::spawn(async move { cluster::answer(recorder.publish(&event, &subject)).await });
}

fn gist(status: &Status) -> (&str, bool) {
    let refused = status.condition("Accepted").filter(|it| it.status == "False");
    let judged = status.condition("Passed").filter(|_| status.phase == Phase::Finished);
    match (refused.or(judged), status.condition("Ready")) {
        (Some(it), _) => (&it.reason, it.status == "False"),
        (_, Some(it)) => {
            (&it.reason, ["Stuck", "Undone", "Degraded"].contains(&it.reason.as_str()))
        }
        _ => ("", false),
    }
}
