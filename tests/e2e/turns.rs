//! Which tests may run side by side. One that takes no turn is light, and can stand any other.
//!
//! `scripts/test-in-rounds` finds these calls in the tests' bodies, and runs each kind in a round of its own.

use std::sync::{Condvar, Mutex, PoisonError};

static RUNNING: Mutex<Vec<Kind>> = Mutex::new(Vec::new());
static ENDED: Condvar = Condvar::new();

pub struct Turn(());

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Alone,
    Calm,
    Busy,
}

/// Held, alone, by a test that needs the cores to itself.
pub fn cores() -> Turn {
    Turn::take(Kind::Alone)
}

/// Held by tests that mostly wait, and need only their timers to be punctual.
pub fn calm() -> Turn {
    Turn::take(Kind::Calm)
}

/// Held by tests that load the cores, but judge no time or speed.
pub fn busy() -> Turn {
    Turn::take(Kind::Busy)
}

impl Turn {
    fn take(kind: Kind) -> Self {
        let is_barred = |running: &mut Vec<Kind>| {
            running.iter().any(|&other| other != kind || other == Kind::Alone)
        };
        let running = RUNNING.lock().unwrap_or_else(PoisonError::into_inner);
        ENDED.wait_while(running, is_barred).unwrap_or_else(PoisonError::into_inner).push(kind);
        Self(())
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        RUNNING.lock().unwrap_or_else(PoisonError::into_inner).pop();
        ENDED.notify_all();
    }
}
