//! A slice's life on two hosts, judged round by round.

use std::collections::BTreeSet;

use node_agent::api::{Lifetime, Phase, Setback, ShareStatus, Slice, Step};

use super::api::Mode;
use super::judge::{self, Judge, Seen, Sightings};
use super::record::{Ending, Record, Revision, ShareRecord, Stage};
use crate::experiment::tests::good;
use crate::plan::Plan;

const LEASE_S: f64 = 600.0;

/// As the first release stores it.
const STORED: &str = r#"{
    "name": "test", "id": "x", "number": 1, "owner": "ada", "mode": "up", "duration_s": 60.0,
    "preshared": [0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0],
    "wanted": {"number": 1, "edition": 1, "pinned": "", "placement": {"a": "h0", "b": "h1"}, "is_undoing": false},
    "settled": null, "setback": null, "shares": [], "orders": [], "last_order": 0, "zero_ns": null,
    "timings": {}, "ending": null
}"#;

pub fn starting() -> Record {
    let shares = (0..2).map(|id| ShareRecord::new(&format!("h{id}"), id, [0; 32])).collect();
    Record { shares, ..serde_json::from_str(STORED).unwrap() }
}

pub fn running() -> Record {
    let mut record = starting();
    round(&mut record, [at(1, Step::Started), at(1, Step::Started)], None);
    assert!(record.is_settled());
    record
}

pub fn changing() -> Record {
    let record = running();
    Record {
        wanted: Revision { number: 2, edition: 2, pinned: "new".into(), ..record.wanted.clone() },
        ..record
    }
}

fn at(revision: u64, step: Step) -> Seen {
    let plan = Plan::new(good("nodes: [a]"), None)
        .unwrap()
        .for_host(String::new(), Lifetime::Kept)
        .unwrap();
    let share = Some(ShareStatus { reached: Some(step), port: 1, zero: None, has_finished: false });
    Seen::Present(
        Slice { revision, is_settled: step == Step::Started, share, ..Slice::of("test", &plan) }
            .into(),
    )
}

fn with(mut seen: Seen, edit: impl FnOnce(&mut Slice)) -> Seen {
    let Seen::Present(slice) = &mut seen else { panic!("it is not there") };
    edit(slice);
    seen
}

/// Returns how far the hosts may go.
fn round(record: &mut Record, seen: [Seen; 2], time_s: Option<f64>) -> Step {
    let lost = BTreeSet::from_iter(
        (0..2).filter(|&id| matches!(seen[id], Seen::Lost)).map(|id| format!("h{id}")),
    );
    let seen = Sightings::from_iter((0..).zip(seen));
    Judge { record, seen: &seen, lost: &lost, time_s, lease_s: LEASE_S, events: Vec::new() }
        .advance();
    Step::after(judge::least_reached(record, &seen, &lost))
}

#[test]
fn no_host_goes_on_before_the_slowest_and_any_trouble_ends_a_start() {
    assert_eq!(
        round(&mut starting(), [at(1, Step::SetUp), at(1, Step::Built)], None),
        Step::Connected
    );
    assert_eq!(
        round(&mut changing(), [at(2, Step::Cleared), at(1, Step::Started)], Some(1.0)),
        Step::Cleared
    );
    let failed = with(at(1, Step::Built), |slice| slice.phase = Phase::Failed);
    for trouble in [Seen::Lost, Seen::Refused("no".into()), failed] {
        let mut record = starting();
        round(&mut record, [at(1, Step::Built), trouble], None);
        assert!(matches!(&record.ending, Some(Ending::Failed(why)) if why.contains("h1")));
        assert_eq!(record.active_shares().count(), 0);
    }
}

#[test]
fn trouble_undoes_a_change_once() {
    let set_back = |revision| {
        with(at(revision, Step::Built), |slice| {
            slice.setback = Some(Setback { revision, why: "no".into() })
        })
    };
    for trouble in [Seen::Lost, Seen::Absent, Seen::Refused("no".into()), set_back(2)] {
        let mut record = changing();
        round(&mut record, [at(2, Step::Built), trouble], Some(1.0));
        assert_eq!((record.wanted.number, record.wanted.edition, &record.ending), (3, 1, &None));
        round(&mut record, [set_back(3), Seen::Lost], Some(2.0));
        assert_eq!(
            (record.wanted.number, record.setback.as_ref().unwrap().revision, record.is_settled()),
            (3, 3, false)
        );
    }
}

#[test]
fn a_share_that_cannot_be_rebuilt_is_tried_again_later_and_the_slice_goes_on() {
    let mut record = running();
    record.shares[1].has_started = false;
    assert_eq!(
        round(&mut record, [at(1, Step::Started), Seen::Refused("no".into())], Some(10.0)),
        Step::Started
    );
    assert_eq!((record.shares[1].stage, &record.ending), (Stage::Leaving, &None));
    record.shares[1].stage = Stage::Retired;
    let vacancies = |time_s| judge::vacancies(&record, &BTreeSet::new(), Some(time_s));
    assert_eq!((vacancies(11.0), vacancies(12.0)), (vec![], vec!["h1"]));
}

#[test]
fn a_run_waits_for_a_lost_host_as_long_as_the_lease_and_fails_without_it() {
    let mut record = Record { mode: Mode::Run, ..running() };
    let done =
        || with(at(1, Step::Started), |slice| slice.share.as_mut().unwrap().has_finished = true);
    round(&mut record, [done(), Seen::Lost], Some(61.0));
    assert_eq!(record.ending, None);
    round(&mut record, [done(), Seen::Lost], Some(61.0 + LEASE_S));
    assert!(matches!(&record.ending, Some(Ending::Failed(why)) if why.contains("h1 was missing")));
    let mut record = Record { mode: Mode::Run, ..running() };
    round(&mut record, [done(), done()], Some(61.0));
    assert_eq!(record.ending, Some(Ending::Finished));
}

#[test]
fn a_share_that_cannot_catch_up_with_the_others_is_rebuilt() {
    let mut record = running();
    let behind = with(at(1, Step::Built), |slice| {
        slice.setback = Some(Setback { revision: 1, why: "no".into() })
    });
    round(&mut record, [at(1, Step::Started), behind], Some(5.0));
    assert_eq!((record.shares[1].stage, record.is_settled()), (Stage::Leaving, true));
}
