//! Files past the limits of size, nesting and expansion. How fast they are refused is for the benchmark.

use crate::lab::Lab;
use crate::turns::busy;

#[path = "../hostile.rs"]
mod hostile;

#[test]
fn a_file_past_a_limit_is_refused_with_that_limit_within_200_mb() {
    let (_busy, lab) = (busy(), Lab::new());
    for hostile::File { name, command, text, words } in hostile::FILES {
        lab.write(name, text());
        let ran = lab.sh(&format!("ulimit -d 195000; $VINI {command} {name}")).exits(2).says(words);
        assert!(ran.err.len() < 10_000, "{name}");
        std::fs::remove_file(lab.path(name)).unwrap();
    }
}
