#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| vini::fuzz::import(input));
