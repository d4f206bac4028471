//! The routing software that vini has of its own. Nothing here reads a clock or opens a socket.
//!
//! This crate has no stable interface. What it exports is for `vini` of the same version.

#[doc(hidden)]
pub mod bgp;
#[doc(hidden)]
pub mod multiplexer;
#[doc(hidden)]
pub mod playback;
