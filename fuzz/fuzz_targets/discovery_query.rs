//! The query of an NFDiscover request. A refusal is always the client's fault.

#![no_main]

libfuzzer_sys::fuzz_target!(|query: &str| {
    if let Err(problem) = sbilab_nrf::parse_discovery_query(query) {
        assert!(problem.status().is_client_error(), "{problem}");
    }
});
