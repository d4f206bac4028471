//! The routing software that vini has of its own. Its state machines read no clock and open no socket.
//!
//! What is documented here, which is [`lmap`] and [`ron`], is stable. The hidden rest is for `vini` of the same version.

#[doc(hidden)]
pub mod bgp;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
pub mod lmap;
#[doc(hidden)]
pub mod multiplexer;
#[doc(hidden)]
pub mod overlay;
#[doc(hidden)]
pub mod playback;
#[doc(hidden)]
pub mod radar;
pub mod ron;
