//! End-to-end tests: the real binary, real daemons and real packets, judged with stock tools.
//!
//! Every packet stays inside namespaces that the test made, which have no route out.
#![cfg(test)]

mod abilene;
mod apply;
mod bad_input;
mod clean_up;
mod daemons;
mod exec;
mod forwarding;
mod hosts;
mod lab;
mod links;
mod manual;
mod nodes;
mod paths;
mod results;
mod testbed;
