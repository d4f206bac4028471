//! The verdict on whether the emulator kept up.

use std::time::Duration;

use nix::sys::signal::Signal;

use crate::lab::{Lab, assert_within, eventually, number, pair};
use crate::turns::cores;

#[test]
fn quiet_abilene_is_ok_until_its_engine_stops_for_200_ms() {
    let (_cores, lab) = (cores(), Lab::with_example("abilene.yaml"));
    let status = || lab.vini("status abilene --json").json();
    // Another test may be straining the host, and then the verdict is rightly `degraded`.
    eventually("a quiet run is ok", || {
        lab.vini("down abilene");
        lab.vini("up test.yaml").ok();
        eventually("it has run a while", || number(&status()["time_s"]) > 3.0);
        status()["fidelity"]["verdict"] == "ok"
    });
    let quiet = status()["fidelity"]["packet_lateness"].take();
    assert!(
        number(&quiet["median_s"]) <= number(&quiet["p99_s"]) && number(&quiet["median_s"]) < 0.002
    );

    let before = number(&status()["time_s"]);
    lab.signal("click-lite", Signal::SIGSTOP);
    std::thread::sleep(Duration::from_millis(200));
    lab.signal("click-lite", Signal::SIGCONT);
    let after = number(&status()["time_s"]);
    let out = lab.vini("down abilene --out out").ok();
    assert!(out.contains("fidelity: degraded") && out.contains("help: "), "{out}");
    let reasons = lab.json("out/summary.json")["fidelity"]["reasons"].take();
    let stall = reasons
        .as_array()
        .unwrap()
        .iter()
        .find(|it| it["what"].to_string().contains("stood still"))
        .unwrap();
    assert!(number(&stall["start_s"]) < after && number(&stall["end_s"]) > before + 0.2, "{stall}");
    assert!(lab.read("out/report.html").contains("the engine stood still"));
}

#[test]
fn an_overloaded_host_is_degraded_with_a_time_and_advice() {
    let loops = 6 * std::thread::available_parallelism().unwrap().get();
    let (_cores, lab) = (cores(), Lab::with(&format!(
        "duration: 5s\n{}traffic: {{u: {{type: udp, from: a, to: b, rate: 10Mbit}}}}
schedule: [{{at: 1s, for: 3s, node: a, run: 'for i in $(seq {loops}); do while :; do :; done & done; wait'}}]",
        pair("delay: 5ms")
    )));
    let fidelity = lab.run(0)["fidelity"].take();
    assert_eq!(fidelity["verdict"], "degraded");
    let reasons = fidelity["reasons"].as_array().unwrap();
    let reason =
        reasons.iter().find(|it| it["advice"].to_string().contains("stop other work")).unwrap();
    assert_within(number(&reason["start_s"]), 0.0..4.0);
    assert_within(number(&reason["end_s"]), 1.0..6.0);
}
