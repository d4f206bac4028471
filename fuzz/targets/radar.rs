#![no_main]

libfuzzer_sys::fuzz_target!(|input: Vec<(bool, Vec<u8>)>| protocols::fuzz::radar(&input));
