//! End-to-end tests: the real binary, real daemons and real packets, judged with stock tools.
//!
//! Every packet stays inside namespaces that the test made, which have no route out.
#![cfg(test)]

mod abilene;
mod analysis;
mod apply;
mod auto;
mod bad_input;
mod bgp;
mod browser;
mod captures;
mod clean_up;
mod click;
mod corpus;
mod daemons;
mod differential;
mod discovery;
mod exec;
mod expectations;
mod failures;
mod fidelity;
mod forwarding;
mod hosts;
mod import;
mod install;
mod ipv6;
mod lab;
mod lans;
mod limits;
mod links;
mod lmap;
mod manifests;
mod manual;
mod models;
mod mrt;
mod multicast;
mod nodes;
mod own_routing;
mod paths;
mod playback;
mod protocols;
mod radar;
mod report;
mod results;
mod ron;
mod stacks;
mod sweeps;
mod testbed;
mod traffic;
mod turns;
