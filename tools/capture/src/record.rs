//! The parts of a flow record that are not on the wire, as packet comments in our own pcapng export.
//! They let the export be read back to the same hops.

use std::fmt::Write;

use sbi_types::flow::{Hop, Message};

const PREFIX: &str = "sbilab record of stream ";
/// An option's length has 16 bits.
const MAX_PIECE: usize = 60_000;

/// Comments for the last packet of the hop's request.
pub(crate) fn comments(stream: u32, hop: &Hop) -> Vec<String> {
    let mut rest = hop.clone();
    rest.method.clear();
    rest.uri.clear();
    for message in [&mut rest.request, &mut rest.response] {
        // The frames describe the body as it was recorded, so the fields that they change are kept here.
        message.headers.retain(|(name, _)| is_rewritten(name));
        message.body.clear();
    }
    // In ASCII, the text can be cut anywhere and holds nothing that a terminal would act on.
    let mut json = String::new();
    for unit in serde_json::to_string(&rest).unwrap_or_default().encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ ..0x7f) => json.push(byte.into()),
            _ => write!(json, "\\u{unit:04x}").unwrap_or_default(),
        }
    }
    let pieces = json.as_bytes().chunks(MAX_PIECE);
    pieces.map(|piece| format!("{PREFIX}{stream}: {}", String::from_utf8_lossy(piece))).collect()
}

fn is_rewritten(header: &str) -> bool {
    matches!(header, "content-encoding" | "content-length" | "content-type")
}

/// The stream and the record that a packet's comments hold, if they hold one.
pub(crate) fn from_comments(comments: &[&[u8]]) -> Option<(u32, Vec<u8>)> {
    let mut found: Option<(u32, Vec<u8>)> = None;
    for comment in comments.iter().filter_map(|comment| comment.strip_prefix(PREFIX.as_bytes())) {
        let (stream, piece) = str::from_utf8(comment).ok()?.split_once(": ")?;
        found.get_or_insert((stream.parse().ok()?, Vec::new())).1.extend(piece.bytes());
    }
    found
}

/// Completes a hop that was read from the frames.
pub(crate) fn restore(hop: &mut Hop, record: &[u8]) -> Option<()> {
    let mut whole: Hop = serde_json::from_slice(record).ok()?;
    whole.method = std::mem::take(&mut hop.method);
    whole.uri = std::mem::take(&mut hop.uri);
    whole.status = hop.status;
    restore_message(&mut whole.request, std::mem::take(&mut hop.request));
    restore_message(&mut whole.response, std::mem::take(&mut hop.response));
    *hop = whole;
    Some(())
}

fn restore_message(recorded: &mut Message, framed: Message) {
    let mut originals = std::mem::replace(&mut recorded.headers, framed.headers);
    for (name, value) in &mut recorded.headers {
        if let Some(index) = originals.iter().position(|(original, _)| original == name) {
            *value = originals.remove(index).1;
        }
    }
    recorded.headers.append(&mut originals);
    recorded.body = framed.body;
    recorded.truncated |= framed.truncated;
}
