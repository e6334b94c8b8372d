//! The text of a lab file. A refusal has a cause, and any line that it names is in the file.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Err(error) = sbilab::check_lab_file(text) {
        let lines = 1..=text.split(['\n', '\r']).count() + 1;
        assert!(!error.cause.is_empty() && error.line.is_none_or(|line| lines.contains(&line)), "{error:?}");
    }
});
