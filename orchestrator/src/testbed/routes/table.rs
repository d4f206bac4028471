//! Every route. One with `{slice}` in its path is its owner's, and one that is no `get` is a change, unless it says
//! otherwise.

use axum::Json;
use node_agent::api::{
    Capture, HandlerValue, Network, NewUser, Order, Profile, Slice, Trace, UserStatus,
};

use super::Gives::{Other, Upgrade};
use super::access::Access;
use super::guard::Weight;
use super::{Route, hosts, json, metrics, openapi, route, slices, streams, uploads, users, vpn};
use crate::experiment::Files;
use crate::testbed::api::{
    Account, Admission, Application, Applied, AuditEntry, Drained, HostStatus, Lease, NewSlice,
    Offer, QuotaChange, Renewal, Submission, Whoami,
};
use crate::web::{self, check, downloads, invitations, nodes, repeat, watch};

const EVENTS: &str = "text/event-stream";

pub(super) fn table() -> Vec<Route> {
    own().into_iter().chain(derived()).collect()
}

/// Those that `vini ui` has too. They work by the others, which enter any change in the audit log.
fn derived() -> Vec<Route> {
    let all = [
        route(
            "get",
            "/v1/examples",
            "The ready experiments",
            web::examples,
            json::<Vec<Submission>>(),
        ),
        route(
            "post",
            "/v1/check",
            "Check an experiment, and draw its topology",
            check::check,
            json::<check::Checked>(),
        )
        .takes::<Submission>()
        .body(Weight::Experiment),
        route(
            "get",
            "/v1/watch",
            "Follow the lists of slices and hosts",
            watch::lists,
            Other(EVENTS),
        )
        .body(Weight::Watch),
        route(
            "get",
            "/v1/slices/{slice}/watch",
            "Follow a slice's failures, loads, paths, events, plots and fidelity",
            watch::slice,
            Other(EVENTS),
        )
        .query(&[["to", "string", "The node that paths lead to"]])
        .body(Weight::Watch),
        route(
            "get",
            "/v1/slices/{slice}/nodes/{node}/routes",
            "A node's routes, as they were last recorded",
            nodes::routes,
            json::<nodes::Routes>(),
        )
        .body(Weight::Watch),
        route(
            "post",
            "/v1/slices/{slice}/nodes/{node}/run",
            "Run a shell command, for as long as its output is read",
            nodes::run,
            Other(EVENTS),
        )
        .takes::<nodes::Command>()
        .body(Weight::Watch),
        route(
            "get",
            "/v1/slices/{slice}/repeat",
            "The experiment, with what was done by hand in its schedule",
            repeat::repeat,
            json::<repeat::Repeat>(),
        )
        .body(Weight::Experiment),
        route(
            "get",
            "/v1/slices/{slice}/report",
            "The report of the results so far",
            downloads::report,
            Other("text/html"),
        )
        .body(Weight::Experiment),
        route(
            "get",
            "/v1/slices/{slice}/results",
            "The results so far, as a .tar.gz",
            downloads::results,
            Other("application/gzip"),
        )
        .body(Weight::Experiment),
        route(
            "post",
            "/v1/slices/{slice}/invitations",
            "Invite someone to a slice's VPN",
            invitations::invite,
            json::<invitations::Invited>(),
        )
        .takes::<invitations::Terms>()
        .body(Weight::Experiment),
        route(
            "get",
            "/v1/invitation",
            "What an invitation is for",
            invitations::describe,
            json::<invitations::Invitation>(),
        )
        .access(Access::Guest),
        route(
            "post",
            "/v1/invitation",
            "Trade an invitation for a VPN client's file",
            invitations::accept,
            json::<invitations::Accepted>(),
        )
        .access(Access::Guest),
    ];
    all.map(Route::changes_nothing).into()
}

fn own() -> Vec<Route> {
    vec![
        route(
            "get",
            "/healthz",
            "Whether the orchestrator runs",
            async || "ok\n",
            Other("text/plain"),
        )
        .access(Access::Open),
        route(
            "get",
            "/metrics",
            "Metrics for Prometheus",
            metrics::own,
            Other(crate::metrics::MEDIA_TYPE),
        ),
        route(
            "get",
            "/v1/openapi.json",
            "This document",
            async || Json(openapi::document(table())),
            json::<serde_json::Value>(),
        ),
        route("get", "/v1/whoami", "Who the token belongs to", users::whoami, json::<Whoami>()),
        route(
            "get",
            "/v1/quotas",
            "The caller's quota and its use, or for an administrator each user's",
            users::accounts,
            json::<Vec<Account>>(),
        ),
        route(
            "patch",
            "/v1/quotas/{user}",
            "Change a user's quota",
            users::change_quota,
            json::<Account>(),
        )
        .takes::<QuotaChange>()
        .access(Access::Admin),
        route(
            "delete",
            "/v1/quotas/{user}",
            "Give a user the testbed's usual quota again",
            users::reset_quota,
            json::<Account>(),
        )
        .access(Access::Admin),
        route(
            "get",
            "/v1/audit",
            "The audit log: what concerns the caller, or for an administrator all",
            users::audit,
            json::<Vec<AuditEntry>>(),
        )
        .query(&[
            ["user", "string", "Only what this user did"],
            ["before", "integer", "Only entries before the one with this id"],
            ["last", "integer", "How many, up to 10000; by default 100"],
        ]),
        route(
            "post",
            "/v1/agents/join",
            "Trade an agent's token for a certificate",
            hosts::join,
            json::<Admission>(),
        )
        .takes::<Application>()
        .access(Access::Applicant),
        route(
            "post",
            "/v1/agents/heartbeat",
            "Renew an agent's offer and lease",
            hosts::heartbeat,
            json::<Lease>(),
        )
        .takes::<Offer>()
        .access(Access::Agent)
        .changes_nothing(),
        route("get", "/v1/hosts", "List hosts", hosts::list, json::<Vec<HostStatus>>()),
        route(
            "delete",
            "/v1/hosts/{host}",
            "Forget a host that has no nodes",
            hosts::forget,
            json::<()>(),
        )
        .access(Access::Admin),
        route(
            "put",
            "/v1/hosts/{host}/drain",
            "Close a host to new nodes, and begin to move those that it has",
            hosts::drain,
            json::<Drained>(),
        )
        .access(Access::Admin),
        route(
            "delete",
            "/v1/hosts/{host}/drain",
            "Open a host to new nodes again",
            hosts::undrain,
            json::<Drained>(),
        )
        .access(Access::Admin),
        route(
            "get",
            "/v1/hosts/{host}/metrics",
            "An agent's metrics for Prometheus",
            metrics::of_host,
            Other(crate::metrics::MEDIA_TYPE),
        )
        .access(Access::Admin),
        route(
            "post",
            "/v1/uploads/{user}",
            "Keep files for a namespace's Experiment resources, and give their digest",
            uploads::keep,
            json::<String>(),
        )
        .takes::<Files>()
        .body(Weight::Experiment),
        route(
            "get",
            "/v1/slices",
            "List the caller's slices, or for an administrator all",
            slices::list,
            json::<Vec<Slice>>(),
        ),
        route(
            "put",
            "/v1/slices/{slice}",
            "Make a slice; it starts by itself",
            slices::create,
            json::<Slice>(),
        )
        .takes::<NewSlice>()
        .access(Access::User)
        .body(Weight::Experiment),
        route("get", "/v1/slices/{slice}", "Describe a slice", slices::describe, json::<Slice>()),
        route(
            "delete",
            "/v1/slices/{slice}",
            "Remove a slice and its traces",
            slices::delete,
            json::<()>(),
        ),
        route(
            "post",
            "/v1/slices/{slice}/start",
            "Wait until a slice has reached time zero, or has failed",
            slices::start,
            json::<Slice>(),
        )
        .changes_nothing(),
        route(
            "post",
            "/v1/slices/{slice}/stop",
            "Stop a slice, and keep its traces",
            slices::stop,
            json::<Slice>(),
        ),
        route(
            "post",
            "/v1/slices/{slice}/renew",
            "Put off a slice's end, or if it has ended, the removal of its results",
            slices::renew,
            json::<Slice>(),
        )
        .takes::<Renewal>(),
        route(
            "post",
            "/v1/slices/{slice}/apply",
            "Begin to change a slice to match an experiment",
            slices::apply,
            json::<Applied>(),
        )
        .takes::<Submission>()
        .body(Weight::Experiment),
        route(
            "post",
            "/v1/slices/{slice}/actions",
            "Fail or restore a link, a LAN or a node, or change a link, now",
            slices::act,
            json::<()>(),
        )
        .takes::<Order>()
        .body(Weight::Large),
        route(
            "post",
            "/v1/slices/{slice}/nodes/{node}/click",
            "Write a handler of a node's own graph",
            slices::write_handler,
            json::<()>(),
        )
        .takes::<HandlerValue>(),
        route(
            "get",
            "/v1/slices/{slice}/network",
            "Nodes, links, tunnels and counters",
            slices::network,
            json::<Network>(),
        ),
        route(
            "post",
            "/v1/slices/{slice}/capture",
            "Capture a link or a LAN, for as long as the answer is read",
            streams::capture,
            Other("application/x-pcapng"),
        )
        .takes::<Capture>(),
        route(
            "get",
            "/v1/slices/{slice}/vpn",
            "List VPN users",
            vpn::list,
            json::<Vec<UserStatus>>(),
        ),
        route("post", "/v1/slices/{slice}/vpn", "Make a VPN user", vpn::add, json::<Profile>())
            .takes::<NewUser>(),
        route(
            "delete",
            "/v1/slices/{slice}/vpn/{user}",
            "Cut a VPN user off for good",
            vpn::revoke,
            json::<()>(),
        ),
        route(
            "get",
            "/v1/slices/{slice}/traces",
            "Collect traces from the hosts, and list them",
            slices::traces,
            json::<Vec<Trace>>(),
        )
        .query(&[["files", "boolean", "With the nodes' own folders"]]),
        route(
            "get",
            "/v1/slices/{slice}/traces/{*path}",
            "Read a trace, as it was last collected",
            streams::trace,
            Other("application/octet-stream"),
        )
        .query(&[["offset", "integer", "The first byte to read"]]),
        route(
            "post",
            "/v1/slices/{slice}/nodes/{node}/exec",
            "Run a command, over a connection upgraded to `vini-exec`",
            streams::exec,
            Upgrade,
        ),
    ]
}
