//! The API server's own log of requests. Each test ends by checking all of vini's against `manifests/rbac.yaml`.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::lab::Lab;
use crate::manifests;

const ACCOUNTS: &str = "system:serviceaccount:vini-system:";

/// As RBAC sees it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Right {
    pub account: String,
    pub verb: String,
    pub group: String,
    pub resource: String,
}

#[derive(Debug)]
pub struct Request {
    pub right: Right,
    pub name: String,
    pub code: u64,
}

/// Those of the operator and the agents.
pub fn requests(lab: &Lab) -> Vec<Request> {
    let (log, mut all) = (lab.read("api/audit.jsonl"), Vec::new());
    // A server that was killed may have left half a line.
    for entry in log.lines().flat_map(serde_json::from_str::<Value>) {
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let user = text(&entry.get("impersonatedUser").unwrap_or(&entry["user"])["username"]);
        let is_ours = !text(&entry["userAgent"]).starts_with("kubectl");
        let Some(account) = user.strip_prefix(ACCOUNTS).filter(|_| is_ours) else { continue };
        let (object, code) =
            (&entry["objectRef"], entry["responseStatus"]["code"].as_u64().unwrap_or(0));
        let resource = format!("{}/{}", text(&object["resource"]), text(&object["subresource"]));
        let right = |verb| Right {
            account: account.into(),
            verb,
            group: text(&object["apiGroup"]),
            resource: resource.trim_end_matches('/').into(),
        };
        // A patch that makes its object needs both rights.
        let verbs = BTreeSet::from_iter(
            [text(&entry["verb"])].into_iter().chain((code == 201).then(|| "create".into())),
        );
        all.extend(verbs.into_iter().map(|verb| Request {
            right: right(verb),
            name: text(&object["name"]),
            code,
        }));
    }
    all
}

pub fn granted() -> BTreeSet<Right> {
    let (objects, mut rights) = (manifests::read("rbac.yaml"), BTreeSet::new());
    let texts = |list: &Value| serde_json::from_value::<Vec<String>>(list.clone()).unwrap();
    for binding in objects.iter().filter(|it| it["kind"] == "ClusterRoleBinding") {
        let is_bound = |it: &&Value| {
            it["kind"] == "ClusterRole" && it["metadata"]["name"] == binding["roleRef"]["name"]
        };
        let account = binding["subjects"][0]["name"].as_str().unwrap();
        for rule in objects.iter().find(is_bound).unwrap()["rules"].as_array().unwrap() {
            for (group, resource) in texts(&rule["apiGroups"])
                .iter()
                .flat_map(|group| texts(&rule["resources"]).into_iter().map(move |it| (group, it)))
            {
                let right = |verb| Right {
                    account: account.into(),
                    verb,
                    group: group.clone(),
                    resource: resource.clone(),
                };
                rights.extend(texts(&rule["verbs"]).into_iter().map(right));
            }
        }
    }
    rights
}

pub fn assert_allowed(requests: &[Request]) {
    let granted = granted();
    assert!(!requests.is_empty());
    for request in requests {
        assert!(granted.contains(&request.right) && request.code != 403, "{request:?}");
    }
}
