//! One direction of a link: its models, and the elements that apply them.
//!
//! ```text
//! Entry -> Shaper -> Impairments -> DelayLine -> Exit
//!                        '-> ToTunnel ...^ (on another host)
//! ```
//!
//! `Entry` cuts offload packets into real ones if any model but `delay` is in use, and otherwise leads
//! past `Shaper`. Packets are lost after they have had their time on the wire, as on a real one.
//! A wire that does nothing is crossed without any of these, by `Network::leave`.

mod conditions;
mod delay_line;
mod entry;
mod exit;
mod impairments;
mod jitter;
mod pace;
pub(crate) mod queue;
#[cfg(test)]
mod rig;
mod shaper;
#[cfg(test)]
mod tests;
mod to_tunnel;
mod trace;

pub use conditions::{Aqm, Bursts, Conditions, QueueLimit};
pub(crate) use delay_line::DelayLine;
pub(crate) use entry::Entry;
pub(crate) use exit::Exit;
pub(crate) use impairments::Impairments;
pub(crate) use shaper::Shaper;
pub(crate) use to_tunnel::ToTunnel;
pub use trace::DeliveryTrace;
