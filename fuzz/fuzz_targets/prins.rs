//! N32-f messages, before and behind their protection. JSON content comes back from it as it was.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    sbilab_sepp::fuzz_prins(input);
});
