//! The scalars of the long form, each with what the API server can check of it. The experiment's reader checks the rest.

use std::borrow::Cow;

use node_agent::api::{Daemon, Protocol};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use crate::experiment::overlays::{self, lmap, ron};
use crate::experiment::{self, bgp, doors, wire};

const TIME: &str = "[0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h)";
const RATE: &str = "[0-9.]+ ?[kKmMgGtT]?(bits?|bits?/s|bps|b/s)";
const SIZE: &str = "[0-9.]+ ?(B|[kKMG]B|[KMG]iB)";
const SHARE: &str = "[0.]+|[0-9.]+ ?%";

macro_rules! scalars {
    ($($name:ident: $schema:expr;)*) => {$(
        #[derive(Clone, Debug, Serialize, Deserialize)]
        pub struct $name(serde_json::Value);

        impl JsonSchema for $name {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                $schema
            }
        }
    )*};
}

scalars! {
    Name: text("[a-zA-Z][-_a-zA-Z0-9]{0,62}");
    Member: text(r"[a-zA-Z][-_a-zA-Z0-9]{0,62}(\.[a-zA-Z][-_a-zA-Z0-9]{0,62})?");
    Time: text(TIME);
    Times: text(&range(TIME));
    Delay: text(&format!("auto|{TIME}"));
    Rate: text(RATE);
    RateOrNone: text(&format!("none|{RATE}"));
    Rates: text(&range(&format!("[0.]+|{RATE}")));
    Size: text(SIZE);
    Share: text(SHARE);
    Shares: text(&format!("{SHARE}|{}", range(SHARE)));
    Realtime: text(&format!("true|True|TRUE|false|False|FALSE|{SHARE}"));
    Queue: number_or(&format!("[0-9]+( ?packets)?|{SIZE}"));
    PacketSize: number_or(&format!("[0-9]+|{SIZE}"));
    Loose: json_schema!({"x-kubernetes-int-or-string": true});
    NodeKind: choice(&experiment::KINDS);
    Forwarding: choice(&experiment::FORWARDINGS);
    FailureMode: choice(&experiment::MODES);
    Family: choice(&experiment::FAMILIES);
    Relation: choice(&bgp::RELATIONS);
    VpnKind: choice(&doors::VPN_KINDS);
    Aqm: choice(&wire::AQMS);
    FlowKind: choice(&experiment::FLOW_TYPES);
    OverlayKind: choice(&overlays::TYPES);
    Metric: choice(&ron::METRICS);
    RonTimers: choice(&ron::TIMERS);
    Membership: choice(&ron::MEMBERSHIPS);
    LmapMode: choice(&lmap::MODES);
    TunnelKind: choice(&lmap::TUNNELS);
    DaemonName: choice(&Daemon::ALL.map(|it| (it.word(), ())));
    ProtocolName: choice(&[&Protocol::ALL.map(|it| (it.traits().word, ()))[..], &[("static", ()), ("none", ())]].concat());
}

fn text(forms: &str) -> Schema {
    json_schema!({"type": "string", "pattern": format!("^({forms})$")})
}

fn number_or(forms: &str) -> Schema {
    json_schema!({"x-kubernetes-int-or-string": true, "pattern": format!("^({forms})$")})
}

fn range(end: &str) -> String {
    format!(r"({end})?\.\.({end})?")
}

fn choice<T>(choices: &[(&str, T)]) -> Schema {
    json_schema!({"type": "string", "enum": Vec::from_iter(choices.iter().map(|(word, _)| word))})
}
