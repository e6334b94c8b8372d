use fastrand::Rng;

use super::rig::*;
use crate::{Part, Provenance, Reader, replay, summary::Summarizer};

fn sample() -> Vec<Packet> {
    traffic("10.0.0.1", "10.0.0.2:7777").packets
}

#[test]
fn splitting_overlapping_repeating_and_reordering_segments_changes_no_message() {
    let packets = sample();
    let expected = messages(&read(&file(&packets)).hops);
    for seed in 0..60 {
        let mut random = Rng::with_seed(seed);
        let mut shuffled = Vec::new();
        for packet in &packets[2..] {
            let mut start = 0;
            while start < packet.payload.len() {
                let end = (start + random.usize(1..300)).min(packet.payload.len());
                let from = start.saturating_sub(random.usize(..8));
                let sequence = packet.sequence.wrapping_add(from as u32);
                let piece = Packet { sequence, payload: packet.payload[from..end].to_vec(), ..packet.clone() };
                shuffled.extend(std::iter::repeat_n(piece, random.usize(1..3)));
                start = end;
            }
        }
        for index in 0..shuffled.len() {
            let other = (index + random.usize(..6)).min(shuffled.len() - 1);
            shuffled.swap(index, other);
        }
        let read = read(&file(&[&packets[..2], &shuffled].concat()));
        // Requests that became readable at one moment may come in either order.
        let mut seen = messages(&read.hops);
        seen.sort_by_key(|message| expected.iter().position(|it| it == message));
        assert_eq!((seen, read.coverage.gaps), (expected.clone(), 0), "seed {seed}");
    }
}

#[test]
fn whatever_is_lost_no_value_is_invented() {
    let packets = sample();
    let whole = read(&file(&packets)).hops;
    let mut checked_headers = 0;
    for seed in 0..300 {
        let mut random = Rng::with_seed(seed);
        let start = if random.bool() { 0 } else { random.usize(..40) };
        let loss = random.u8(1..20);
        let kept: Vec<_> = packets[start..].iter().filter(|_| random.u8(..100) >= loss).cloned().collect();
        for hop in read(&file(&kept)).hops {
            let provenance = Provenance::of(&hop);
            let truth = &whole[provenance.stream.unwrap() as usize / 2];
            assert!(hop.method == truth.method || provenance.lacks(Part::Method), "seed {seed}");
            assert!(hop.path() == truth.path() || provenance.lacks(Part::Path), "seed {seed}");
            assert!(
                hop.status == truth.status || provenance.lacks(Part::Status) || hop.status.is_none(),
                "seed {seed}"
            );
            for (message, truth) in [(&hop.request, &truth.request), (&hop.response, &truth.response)] {
                assert!(message.headers.iter().all(|header| truth.headers.contains(header)), "seed {seed}: {hop:?}");
                assert!(truth.body.starts_with(&message.body), "seed {seed}");
                assert!(message.body == truth.body || message.truncated || message.body.is_empty(), "seed {seed}");
                checked_headers += message.headers.len();
            }
        }
    }
    assert!(checked_headers > 15_000, "{checked_headers}");
}

#[test]
fn no_damage_to_a_file_makes_reading_panic() {
    let files = [file(&sample()[..30]), pcapng(&sample()[..30]), super::calls::roaming().file()];
    let mut read_whole = 0;
    for seed in 0..600 {
        let mut random = Rng::with_seed(seed);
        let mut file = files[seed as usize % files.len()].clone();
        for _ in 0..random.usize(1..30) {
            let at = random.usize(..file.len());
            file[at] = random.choice([0, 1, 0x7f, 0x80, 0xff, file[at].wrapping_add(1), b'"']).unwrap();
        }
        let Ok(Read { nodes, hops, coverage }) = try_read(Reader::new(), &file) else { continue };
        read_whole += usize::from(coverage.ended_early.is_none());
        let mut summarizer = Summarizer::new(&nodes, 1);
        hops.iter().for_each(|hop| summarizer.add(hop));
        let text = summarizer.finish(Some(coverage)).text(80, true).to_string();
        assert!(!text.contains(|c: char| c.is_control() && c != '\n'), "seed {seed}");
        replay::statuses(&nodes, &hops);
    }
    assert!(read_whole > 100, "{read_whole}");
}
