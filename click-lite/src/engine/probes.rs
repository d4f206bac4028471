//! The engine's part in captures.

use std::time::Duration;

use super::Engine;
use crate::capture::{ProbeConfig, Sighting, Watch};

impl Engine {
    pub fn add_probe(&mut self, probe: &ProbeConfig) {
        for (interface, viewpoint) in (0..).zip(&probe.viewpoints) {
            if let Some(&wire) = self.wiring.wire_slots.get(&viewpoint.wire) {
                self.network.wires[wire].watches.push(Watch {
                    probe: probe.id,
                    interface,
                    point: viewpoint.point,
                    during: probe.start..probe.end.unwrap_or(Duration::MAX),
                });
            }
        }
    }

    pub fn remove_probe(&mut self, id: u64) {
        self.network.wires.iter_mut().for_each(|wire| wire.watches.retain(|it| it.probe != id));
    }

    /// With the probe that made it.
    pub fn poll_sighting(&mut self) -> Option<(u64, Sighting)> {
        self.network.sightings.pop_front()
    }
}
