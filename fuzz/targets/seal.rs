#![no_main]

libfuzzer_sys::fuzz_target!(|input: Vec<click_lite::fuzz::Edit>| click_lite::fuzz::seal(&input));
