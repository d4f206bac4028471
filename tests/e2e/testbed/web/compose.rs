//! Writing an experiment, and what becomes of its run.

use serde_json::json;

use super::{HUB, Testbed, UI};
use crate::lab::{PAIR, assert_within, eventually, number};
use crate::turns::busy;

#[test]
fn the_form_writes_a_ring_with_hosts_and_the_editor_shows_errors_at_their_lines() {
    let machine = Testbed::with_ui();
    let mut page = machine.page("new");
    page.look("empty");
    page.press("Write it");
    page.sees("#verdict", "24 nodes, 24 links");
    assert_eq!(page.eval("[$$('.node').length, $$('.node.host').length]"), json!([24, 18]));

    let faulty = "nodes: [a, b]\n# 🙂\nlinks:\n  - {ends: [a, b], delay: 2}\n  - {name: '<i>🙂', ends: [a, bb]}\n";
    page.write("source", faulty);
    let findings = page.sees("#findings", "Line 4");
    machine.lab.write("test.yaml", faulty);
    let told = machine.vini("check test.yaml").exits(2).err;
    let errors = Vec::from_iter(told.lines().filter_map(|it| it.strip_prefix("error: ")));
    assert!(
        errors[..3].iter().all(|it| findings.contains(&it.replace('`', ""))),
        "{findings}\n{told}"
    );
    assert_eq!(
        page.eval("$$('.marks u').map(it => it.textContent)"),
        json!(["2", "'<i>🙂'", "bb"])
    );
    let tops =
        "$('.marks div').getBoundingClientRect().top - $('#source').getBoundingClientRect().top";
    assert_within(
        number(
            &page
                .eval(&format!("({tops}) / parseFloat(getComputedStyle($('#source')).lineHeight)")),
        ),
        3.0..3.5,
    );
    page.press("Line 5");
    assert_eq!(page.eval("getSelection().toString()"), "bb");
    assert_eq!(page.eval("[$('.primary').disabled, $$('main i').length]"), json!([true, 0]));
    page.look("errors");

    page.eval("window.isOld = true; location.reload()");
    page.until("!window.isOld && $('#source')");
    page.until("$('#example').length > 1");
    ["abilene", "chain"].iter().for_each(|example| page.enter("example", example));
    page.sees("#verdict", "routing");
    page.press("Back to your own text");
    assert_eq!(page.eval("$('#source').value"), faulty);
}

#[test]
fn an_upload_is_run_with_its_files_and_its_results_are_listed_and_downloaded() {
    let (_busy, machine) = (busy(), Testbed::with_ui());
    let file = "duration: 2s\nnodes: {a: {files: {x: notes/note.txt}}}\nexpect: [{at: 0s, node: a, succeeds: grep hello x}]";
    machine.lab.write("mine.yaml", file);
    machine.lab.write("note.txt", "hello");
    machine.lab.write("links.csv", "from,to\nx,y\ny,z\n");
    let mut page = machine.page("new");
    page.until("$('#upload')");
    page.upload("upload", &[machine.lab.path("links.csv")]);
    page.sees("#verdict", "3 nodes, 2 links");
    page.upload("upload", &[machine.lab.path("mine.yaml")]);
    page.sees("#findings", "cannot read notes/note.txt");
    page.upload("upload", &[machine.lab.path("note.txt")]);
    page.press("Run for 2 s");
    page.until("location.hash.startsWith('#/runs/mine-')");
    page.press("Save as schedule");
    page.sees("dialog", "Nothing has been failed");
    page.press("Close");
    machine.up(PAIR);
    page.press("Slices");
    page.sees("#finished", "passed");
    page.sees("#live", "test");
    page.look("overview");
    let run = page.sees("#finished a", "mine-");
    page.press("Download");
    machine
        .sh(
            HUB,
            &format!(
                "tar xf {0}; diff -r {run} results/{run}",
                machine.saved(&format!("{run}.tar.gz"))
            ),
        )
        .ok();
    page.press("Report");
    page.until("$('iframe')?.contentDocument === null");
    page.look("run");
}

#[test]
fn a_start_that_fails_says_why_and_ctrl_c_keeps_a_runs_results() {
    let mut machine = Testbed::with_ui();
    let mut page = machine.page("new");
    page.write("source", "name: broken\nnodes: {a: {setup: 'echo \"<u>no\"; false'}}");
    page.press("Start");
    page.sees("#facts", "failed");
    page.sees("main pre:not([hidden])", "<u>no");
    page.look("failed");
    page.go(&format!("{UI}/#/new"));
    page.write("source", "name: long\nduration: 1h\nnodes: [a]");
    page.press("Run for 1 h");
    page.sees("#facts", "running");
    drop(page);
    let mut ui = machine.servers.remove(HUB).unwrap();
    machine.sh(HUB, &format!("kill -INT {}", ui.id())).ok();
    assert!(ui.wait().unwrap().success());
    machine.sh(HUB, "grep -q interrupted results/long-*/report.html; ! ls hub/ui-*").ok();
    eventually("nothing is left", || machine.processes_named("vini-keeper").is_empty());
}

#[test]
fn a_slice_without_room_can_wait_in_the_queue() {
    let mut testbed = Testbed::wired(1);
    testbed.open("");
    testbed.join("h1", "--capacity 3");
    testbed.up(PAIR);
    let mut page = testbed.signed_in("user.token");
    page.press("New experiment");
    page.write("source", &format!("name: next\n{PAIR}"));
    page.allowing_errors(|page| {
        page.press("Start");
        page.press("Wait in the queue");
    });
    page.sees("#facts", "queued");
    testbed.vini("down test").ok();
    page.sees("#path", "a > b");
}
