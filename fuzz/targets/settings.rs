#![no_main]

libfuzzer_sys::fuzz_target!(|input: &str| vini::fuzz::settings(input));
