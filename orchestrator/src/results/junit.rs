//! Results as JUnit XML, which CI systems show. No I/O.

use std::borrow::Borrow;
use std::time::Duration;

use anyhow::Result;
use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};

use super::verdict::Evidence;
use super::{Outcome, Status, Summary, wording};
use crate::phrases::tag;

/// One suite for each run, under the name that comes with it.
pub fn write(
    name: &str,
    runs: impl IntoIterator<Item = (String, impl Borrow<Summary>)>,
) -> Result<String> {
    let mut report = Report::new(name);
    report.add_test_suites(runs.into_iter().map(|(name, summary)| suite(&name, summary.borrow())));
    Ok(report.to_string()?)
}

fn suite(name: &str, summary: &Summary) -> TestSuite {
    let mut suite = TestSuite::new(name);
    suite.time = summary.measured_s.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let (fidelity, seed) = (tag(&summary.fidelity.verdict), summary.seed.to_string());
    suite.add_properties([("fidelity", fidelity.as_str()), ("seed", seed.as_str())]);
    suite.add_properties(
        summary.params.iter().map(|(key, value)| (format!("params.{key}"), value.clone())),
    );
    suite.set_system_out(wording::fidelity(&summary.fidelity));
    let unsuccessful = |kind, message: &str| {
        let mut status = TestCaseStatus::non_success(kind);
        status.set_message(message);
        status
    };
    let whole = match summary.status {
        Status::Passed | Status::Failed => TestCaseStatus::success(),
        Status::Error | Status::Interrupted => unsuccessful(
            NonSuccessKind::Error,
            summary.error.as_deref().unwrap_or("it was interrupted"),
        ),
    };
    let mut cases = vec![TestCase::new("the run reaches its end", whole)];
    for verdict in &summary.expectations {
        let message = format!("wanted {}, measured {}", verdict.wanted, verdict.measured);
        let status = match verdict.status {
            Outcome::Passed => TestCaseStatus::success(),
            Outcome::Failed => unsuccessful(NonSuccessKind::Failure, &message),
            Outcome::NotReached => TestCaseStatus::skipped(),
        };
        let mut case = TestCase::new(format!("{}: {}", verdict.subject, verdict.wanted), status);
        case.set_system_out(match &verdict.evidence {
            Some(Evidence::Command { output, .. }) => output,
            _ => &verdict.measured,
        });
        cases.push(case);
    }
    cases.iter_mut().for_each(|case| _ = case.set_classname(name));
    suite.add_test_cases(cases);
    suite
}
