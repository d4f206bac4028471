#![no_main]

libfuzzer_sys::fuzz_target!(|input: Vec<protocols::fuzz::Edit>| protocols::fuzz::lmap(&input));
