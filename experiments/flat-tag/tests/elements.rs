//! Cargo also builds the engine for this, so the end-to-end tests find it beside `vini`.

use std::process::Command;

#[test]
fn the_engine_lists_its_own_elements_with_the_usual_ones() {
    let output = Command::new(env!("CARGO_BIN_EXE_flat-tag")).arg("elements").output().unwrap();
    let reference = String::from_utf8(output.stdout).unwrap();
    assert!(["PushTag", "TagSwitch", "FromDevice"].iter().all(|class| reference.contains(class)));
}
