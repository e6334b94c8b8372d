//! A pcap or pcapng file. What is read of it can be summarised, replayed and exported, and the
//! summary holds nothing that a terminal would act on.

#![no_main]

use std::io::{self, Cursor};

use sbilab_capture::{
    Reader,
    export::{self, Format, Secrets},
    replay,
    summary::Summarizer,
};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(capture) = Reader::new().open(Cursor::new(input)) else { return };
    let nodes = capture.nodes().to_vec();
    let mut hops = Vec::new();
    let coverage = capture.hops(|hop| hops.push(hop)).expect("what was opened can be read");
    let mut summarizer = Summarizer::new(&nodes, 1);
    hops.iter().for_each(|hop| summarizer.add(hop));
    let text = summarizer.finish(Some(coverage)).text(80, true).to_string();
    assert!(!text.contains(|c: char| c.is_control() && c != '\n'));
    replay::statuses(&nodes, &hops);
    export::write(io::sink(), &hops, Format::Jsonl, Secrets::Keep).expect("a sink takes anything");
});
