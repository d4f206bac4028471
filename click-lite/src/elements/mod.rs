//! The elements, one to a file.
//!
//! A router's checking elements pass a packet on by output [`ONWARD`], or give it up by output
//! [`UNSURE`]. None of them changes it, so the kernel gets it just as it arrived.

mod check_ip_header;
mod dec_ip_ttl;
mod delay_line;
mod discard;
mod ether_rewrite;
mod lookup_route;
mod napt;
mod random_loss;
mod to_door;
mod to_host;
mod to_tunnel;
mod transit_classifier;
mod wire_entry;
mod wire_exit;

pub(crate) use check_ip_header::CheckIpHeader;
pub(crate) use dec_ip_ttl::DecIpTtl;
pub(crate) use delay_line::DelayLine;
pub(crate) use discard::Discard;
pub(crate) use ether_rewrite::EtherRewrite;
pub(crate) use lookup_route::LookupRoute;
pub(crate) use napt::Napt;
pub(crate) use random_loss::RandomLoss;
pub(crate) use to_door::ToDoor;
pub(crate) use to_host::ToHost;
pub(crate) use to_tunnel::ToTunnel;
pub(crate) use transit_classifier::TransitClassifier;
pub(crate) use wire_entry::WireEntry;
pub(crate) use wire_exit::WireExit;

const ONWARD: usize = 0;
const UNSURE: usize = 1;
