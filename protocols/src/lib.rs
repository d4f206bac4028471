//! The routing software that vini has of its own. Its state machines read no clock and open no socket.
//!
//! What is documented here, which is [`ron`], is stable. The hidden rest is for `vini` of the same version.

#[doc(hidden)]
pub mod bgp;
#[doc(hidden)]
pub mod multiplexer;
mod overlay;
#[doc(hidden)]
pub mod playback;
pub mod ron;
