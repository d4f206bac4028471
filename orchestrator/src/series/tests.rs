use super::*;

fn variant(value: &str) -> Variant {
    let setting = Setting { params: [("seed".into(), value.into())].into(), link: None };
    Variant { setting, seed: u64::MAX, print: String::new() }
}

#[test]
fn an_interval_is_students() {
    let found = Estimate::of(vec![4.0, 5.0, 6.0]);
    // The 97.5th percentile of t with 2 degrees of freedom is 4.303.
    assert!((found.high.unwrap() - (5.0 + 4.303 / 3f64.sqrt())).abs() < 1e-3, "{found:?}");
    assert_eq!([found.show(1.0), Estimate::of(vec![7.0]).show(1.0)], ["5.000 ± 2.484", "7"]);
}

#[test]
fn values_stay_text_in_folders_and_in_the_table_and_unfinished_runs_count_for_nothing() {
    let mut runs = runs(&[variant("=1+1"), variant("../a, \"b\"")], 2);
    let folders = Vec::from_iter(runs.iter().map(|run| (run.folder.as_str(), run.seed)));
    assert_eq!(folders[1..3], [("runs/2-seed=.._a,__b_", u64::MAX), ("runs/3-seed==1_1", 0)]);
    let measure =
        Measure { column: "p.loss".into(), subject: "p".into(), title: "Loss", is_plotted: true };
    for (run, status) in runs.iter_mut().zip([Status::Passed, Status::Failed, Status::Interrupted])
    {
        run.outcome = Some(Outcome {
            status,
            fidelity: Some(Faithfulness::Ok),
            measures: vec![(measure.clone(), 0.5)],
        });
    }
    let overview = Overview::new("x", "", &runs, None);
    assert_eq!((overview.status, overview.groups[0].runs), (Status::Interrupted, 1));
    let table = overview.csv().unwrap();
    let lines = Vec::from_iter(table.lines());
    assert_eq!(
        (lines.len(), lines[0]),
        (4, "run,params.seed,repetition,seed,status,fidelity,folder,p.loss")
    );
    assert!(
        lines[1].starts_with("1,'=1+1,1,") && lines[2].starts_with(r#"2,"../a, ""b""",1,"#),
        "{table}"
    );
}
