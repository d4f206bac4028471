//! How the processor is divided among the slices of a host. No I/O.
//!
//! Cgroups know only weights. Each slice's is its reservation and an equal part of what nobody has reserved, so
//! a reservation holds however many slices come, and is never worse than having none.

use crate::api::Resources;

/// So that slices without a reservation run even on a host that is overbooked.
const LEAST_FREE: f64 = 0.05;

/// In cores. It is kept in the name of the slice's cgroup, so that it goes when that does.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Booking {
    reserve: f64,
    realtime: f64,
}

impl Booking {
    pub fn of(resources: &Resources) -> Self {
        Self { reserve: resources.ordinary_reserve(), realtime: resources.realtime.unwrap_or(0.0) }
    }

    pub fn cores(self) -> f64 {
        self.reserve + self.realtime
    }

    pub fn after(self, stem: &str) -> String {
        format!("{stem}.{:.0}.{:.0}", self.reserve * 1e3, self.realtime * 1e3)
    }

    pub fn in_name(name: &str) -> Self {
        let mut parts = name.rsplit('.').map(|part| part.parse().unwrap_or(0.0) / 1e3);
        Self { realtime: parts.next().unwrap_or(0.0), reserve: parts.next().unwrap_or(0.0) }
    }
}

/// Each slice's part of what real time leaves, when all want more. They add up to 1.
pub(super) fn portions(cores: f64, bookings: &[Booking]) -> Vec<f64> {
    let free = (cores - bookings.iter().map(|it| it.cores()).sum::<f64>()).max(LEAST_FREE);
    let whole = free + bookings.iter().map(|it| it.reserve).sum::<f64>();
    bookings.iter().map(|it| (it.reserve + free / bookings.len() as f64) / whole).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reservation_holds_among_any_number_of_slices_and_adds_to_a_fair_share() {
        let booked = Booking::in_name(&Booking { reserve: 0.25, realtime: 0.5 }.after("a.1f"));
        assert_eq!(booked.cores(), 0.75);
        for others in [1, 10, 1000] {
            let parts = portions(2.0, &[vec![booked], vec![Booking::default(); others]].concat());
            assert!((1.5 * (parts[0] - parts[1]) - 0.25).abs() < 1e-9, "{parts:?}");
            assert!((parts.iter().sum::<f64>() - 1.0).abs() < 1e-9);
        }
    }
}
