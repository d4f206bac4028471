use std::time::{Duration, Instant};

use node_agent::api::{Lifetime, Phase as SlicePhase, Problem, ProblemKind, Setback, Slice};

use super::decide::{Refusal, Step, step};
use super::report::{Facts, status};
use crate::experiment::tests::good;
use crate::kubernetes::status::{Phase, Status};
use crate::plan::Plan;
use crate::testbed::api::Mode;
use crate::testbed::record::{Ending, Origin, Record};
use crate::testbed::tests::{changing, running, starting};

fn of_first_generation(record: Record) -> Record {
    let origin = Some(Origin { name: "test".into(), generation: 1, edition: 1 });
    Record { origin, zero_ns: record.settled.as_ref().map(|_| 0), ..record }
}

fn described(record: &Record) -> Slice {
    let plan = Plan::new(good("nodes: [a]"), None)
        .unwrap()
        .for_host(String::new(), Lifetime::Kept)
        .unwrap();
    let (revision, is_settled, setback) =
        (record.wanted.number, record.is_settled(), record.setback.clone());
    Slice { phase: SlicePhase::Running, revision, is_settled, setback, ..Slice::of("test", &plan) }
}

fn facts(earlier: &Status) -> Facts<'_> {
    let (refusal, slice, warnings, judged, trouble, farewell) = Default::default();
    Facts {
        generation: 1,
        earlier,
        step: Step::Observe,
        refusal,
        slice,
        warnings,
        judged,
        trouble,
        farewell,
        now_ms: 0,
    }
}

fn status_of(record: &Record) -> Status {
    status(Facts { slice: Some((record, &described(record))), ..facts(&Status::default()) })
}

fn reasons(status: &Status) -> Vec<&str> {
    status.conditions.iter().map(|it| it.reason.as_str()).collect()
}

#[test]
fn an_edit_replaces_what_has_not_started_and_changes_only_a_slice_that_stays() {
    let cases = [
        (starting(), Step::Replace),
        (Record { ending: Some(Ending::Failed(String::new())), ..starting() }, Step::Replace),
        (running(), Step::Apply),
        (changing(), Step::Wait),
        (Record { mode: Mode::Run, ..running() }, Step::TooLate),
        (Record { ending: Some(Ending::Expired), ..running() }, Step::TooLate),
    ];
    for (record, wanted) in cases {
        let record = of_first_generation(record);
        let at =
            |generation| step(generation, record.mode, &Status::default(), Some((&record, true)));
        assert_eq!([at(1), at(2)], [Step::Observe, wanted]);
    }
}

#[test]
fn without_its_record_a_run_that_has_begun_never_begins_again() {
    let begun = status_of(&of_first_generation(running()));
    assert_eq!(step(1, Mode::Run, &Status::default(), None), Step::Create);
    assert_eq!(step(1, Mode::Up, &begun, None), Step::Create);
    assert_eq!(step(1, Mode::Run, &begun, None), Step::Lost);
    let lost = status(Facts { step: Step::Lost, ..facts(&begun) });
    assert_eq!(reasons(&lost), ["Accepted", "Finished", "Finished", "Error"]);
    assert_eq!([1, 2].map(|it| step(it, Mode::Run, &lost, None)), [Step::Observe, Step::TooLate]);
    assert_eq!(status(Facts { now_ms: 9000, ..facts(&lost) }), lost);
    let refusal = Refusal::for_good(2, "TooLate", "no".into());
    let edited = status(Facts {
        generation: 2,
        step: Step::TooLate,
        refusal: Some(&refusal),
        ..facts(&lost)
    });
    assert_eq!((edited.phase, &edited.outcome), (Phase::Finished, &lost.outcome));
    assert_eq!(
        Vec::from_iter(edited.conditions.iter().flat_map(|it| it.observed_generation)),
        [2, 2, 2, 1]
    );
    assert_eq!(step(2, Mode::Run, &edited, None), Step::TooLate);
}

#[test]
fn it_is_ready_only_while_the_slice_matches_the_spec() {
    let mut record = of_first_generation(running());
    assert_eq!(reasons(&status_of(&record)), ["Accepted", "Running", "Running", "NotFinished"]);
    assert_eq!(reasons(&status_of(&of_first_generation(changing())))[1], "Changing");
    let mut rebuilt = record.clone();
    rebuilt.shares[1].has_started = false;
    assert_eq!(reasons(&status_of(&rebuilt))[1], "Degraded");
    record.origin.as_mut().unwrap().edition = 2;
    record.setback = Some(Setback { revision: 2, why: "no daemon".into() });
    let undone = status_of(&record);
    assert_eq!((reasons(&undone)[1], undone.conditions[1].status.as_str()), ("Undone", "False"));
    assert!(undone.message.unwrap().starts_with("no daemon"));
}

#[test]
fn only_what_time_can_mend_is_tried_again_and_ever_more_rarely() {
    let (began, second) = (Instant::now(), Duration::from_secs(1));
    let refusal = |kind, earlier: Option<&Refusal>, took| {
        Refusal::of(1, Problem::new(kind, ""), earlier, began, began + took)
    };
    assert!(refusal(ProblemKind::Invalid, None, second).stands(began + 1000 * second));
    let first = refusal(ProblemKind::DoesNotFit, None, Duration::ZERO);
    let tenth = (1..10)
        .fold(first.clone(), |it, _| refusal(ProblemKind::DoesNotFit, Some(&it), Duration::ZERO));
    assert!(
        !first.stands(began + second)
            && tenth.stands(began + 29 * second)
            && !tenth.stands(began + 30 * second)
    );
    assert!(refusal(ProblemKind::DoesNotFit, None, 20 * second).stands(began + 200 * second));
}

#[test]
fn the_status_of_the_largest_experiment_is_small() {
    let mut record = of_first_generation(running());
    record.wanted.placement =
        (0..5000).map(|node| (format!("n{node:062}"), format!("h{:062}", node % 200))).collect();
    let (long, earlier, slice) = ("é".repeat(100_000), Status::default(), described(&record));
    let refusal = Refusal::for_good(1, "Invalid", long.clone());
    let facts = Facts {
        slice: Some((&record, &slice)),
        refusal: Some(&refusal),
        warnings: Some(vec![long; 100]),
        ..facts(&earlier)
    };
    let status = status(facts);
    assert_eq!(status.placement.iter().map(|it| it.count).sum::<u64>(), 5000);
    assert!(serde_json::to_vec(&status).unwrap().len() < 100_000);
}
