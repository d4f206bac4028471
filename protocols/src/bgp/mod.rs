//! As much of a BGP speaker (RFC 4271) as it takes to announce routes. It keeps none that it is sent.

mod session;
mod update;

pub use session::{Fault, Session};
pub use update::{Path, Update};
