#![no_main]

libfuzzer_sys::fuzz_target!(|input: &str| click_lite::fuzz::trace(input));
