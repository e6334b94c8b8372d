//! Opens a TLS connection with the secrets of a key log.

use serde::Serialize;

use super::{
    exchange::{Chunk, Side},
    keylog::{KeyLog, Label},
    tls_keys::{RecordKey, Suite},
};

const CHANGE_CIPHER_SPEC: u8 = 20;
const HANDSHAKE: u8 = 22;
const APPLICATION_DATA: u8 = 23;

const CLIENT_HELLO: u8 = 1;
const SERVER_HELLO: u8 = 2;
const KEY_UPDATE: u8 = 24;

const HEADER: usize = 5;
const MAX_RECORD: usize = (16 + 2) << 10;
/// Records that one gap is taken to have hidden.
const MAX_MISSED_RECORDS: u64 = 256;
/// Records that may fail to open after a gap before a direction is given up.
const MAX_SEARCHES: u32 = 16;

/// How many TLS connections carried data that could not be read, by the reason.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ClosedTls {
    /// No key log has their secrets.
    pub no_key: u64,
    /// Their handshake is not in the capture, so no secret can be matched to them.
    pub no_handshake: u64,
    /// Their cipher suite is neither AES-GCM nor ChaCha20-Poly1305.
    pub other_cipher: u64,
    /// The secrets that the key log has for them open nothing.
    pub wrong_key: u64,
}

impl ClosedTls {
    /// All of them.
    pub fn total(self) -> u64 {
        self.no_key + self.no_handshake + self.other_cipher + self.wrong_key
    }
}

/// The length of the record that `data` starts with, header included.
pub(super) fn record_length(data: &[u8]) -> Option<usize> {
    let &[20..=23, 3, 0..=4, high, low] = data.first_chunk()? else { return None };
    Some(usize::from(u16::from_be_bytes([high, low])))
        .filter(|&length| length <= MAX_RECORD)
        .map(|length| HEADER + length)
}

/// Where records start in a segment that follows a gap.
fn find_start(data: &[u8]) -> Option<usize> {
    memchr::memchr_iter(APPLICATION_DATA, data).find(|&start| record_length(&data[start..]).is_some())
}

#[derive(Default)]
struct Direction {
    buffer: Vec<u8>,
    is_lost: bool,
    key: Option<RecordKey>,
    sequence: u64,
    /// Whether it has sent ChangeCipherSpec, after which TLS 1.2 encrypts its handshake too.
    has_changed_cipher: bool,
    /// While above 0, the next record's sequence number is searched for.
    searches_left: u32,
}

#[derive(Default)]
pub(super) struct Tls {
    directions: [Direction; 2],
    /// The client, and its random.
    client_hello: Option<(Side, [u8; 32])>,
    /// The server's random, and the suite's number.
    server_hello: Option<([u8; 32], u16)>,
    has_data: bool,
    was_opened: bool,
}

impl Tls {
    /// The application data that the chunk completes. `None` stands for data that is missing.
    pub(super) fn feed(&mut self, side: Side, chunk: Chunk<'_>, keys: &KeyLog) -> Vec<Option<Vec<u8>>> {
        let mut plain = Vec::new();
        let Chunk::Data(data) = chunk else {
            let direction = &mut self.directions[side];
            direction.buffer.clear();
            direction.is_lost = true;
            direction.searches_left = MAX_SEARCHES;
            return vec![None];
        };
        let mut buffer = std::mem::take(&mut self.directions[side].buffer);
        buffer.extend_from_slice(data);
        let mut rest = &buffer[..];
        while rest.len() >= HEADER {
            if self.directions[side].is_lost || record_length(rest).is_none() {
                let start = find_start(rest);
                self.directions[side].is_lost = start.is_none();
                rest = &rest[start.unwrap_or(rest.len())..];
            }
            let Some((record, after)) = record_length(rest).and_then(|length| rest.split_at_checked(length)) else {
                break;
            };
            rest = after;
            self.on_record(side, record, keys, &mut plain);
        }
        self.directions[side].buffer = rest.to_vec();
        plain
    }

    fn on_record(&mut self, side: Side, record: &[u8], keys: &KeyLog, plain: &mut Vec<Option<Vec<u8>>>) {
        let is_tls13 = self.server_hello.is_none_or(|(_, suite)| suite >> 8 == 0x13);
        match record[0] {
            // TLS 1.3 sends it only for the sake of middleboxes.
            CHANGE_CIPHER_SPEC => return self.directions[side].has_changed_cipher = !is_tls13,
            APPLICATION_DATA => self.has_data = true,
            _ if self.directions[side].has_changed_cipher => {}
            HANDSHAKE => return self.on_hello(side, &record[HEADER..]).unwrap_or_default(),
            _ => return,
        }
        if self.directions[side].key.is_none() {
            self.directions[side].key = self.key(side, keys);
        }
        let direction = &mut self.directions[side];
        let Some(key) = &direction.key else { return };
        let candidates = if direction.searches_left > 0 { MAX_MISSED_RECORDS } else { 1 };
        let mut sequences = direction.sequence..direction.sequence + candidates;
        let Some((sequence, (kind, content))) = sequences.find_map(|number| Some((number, key.open(record, number)?)))
        else {
            // The rest of a TLS 1.3 handshake comes first, under another key, and is not needed.
            if direction.sequence > 0 && direction.searches_left == 0 {
                plain.push(None);
                direction.sequence += 1;
            }
            direction.searches_left = direction.searches_left.saturating_sub(1);
            return;
        };
        direction.sequence = sequence + 1;
        direction.searches_left = 0;
        self.was_opened = true;
        match kind {
            APPLICATION_DATA => plain.push(Some(content)),
            HANDSHAKE if is_tls13 && content.first() == Some(&KEY_UPDATE) => {
                direction.key = key.updated();
                direction.sequence = 0;
            }
            _ => {}
        }
    }

    /// A hello is the first message of its record, and what is needed of it is near its start.
    fn on_hello(&mut self, side: Side, message: &[u8]) -> Option<()> {
        // The type, three bytes of length and two of version come before the random.
        let (random, rest) = message.get(6..).filter(|_| message[4] == 3)?.split_first_chunk()?;
        match message[0] {
            CLIENT_HELLO if self.client_hello.is_none() => self.client_hello = Some((side, *random)),
            SERVER_HELLO if self.server_hello.is_none() => {
                let after_session_id = rest.get(1 + usize::from(*rest.first()?)..)?;
                self.server_hello = Some((*random, u16::from_be_bytes(*after_session_id.first_chunk()?)));
            }
            _ => {}
        }
        Some(())
    }

    fn key(&self, side: Side, keys: &KeyLog) -> Option<RecordKey> {
        let (client, client_random) = self.client_hello?;
        let (server_random, suite) = self.server_hello?;
        let suite = Suite::of(suite)?;
        if suite.is_tls13 {
            let label = if side == client { Label::ClientTraffic } else { Label::ServerTraffic };
            return RecordKey::tls13(suite, keys.get(client_random, label)?);
        }
        let master_secret = keys.get(client_random, Label::MasterSecret)?;
        RecordKey::tls12(suite, master_secret, client_random, server_random, side == client)
    }

    /// Counts the connection if it stayed closed.
    pub(super) fn count(&self, closed: &mut ClosedTls) {
        let reason = match self.server_hello.filter(|_| self.client_hello.is_some()) {
            _ if self.was_opened || !self.has_data => return,
            None => &mut closed.no_handshake,
            Some((_, suite)) if Suite::of(suite).is_none() => &mut closed.other_cipher,
            Some(_) if self.directions.iter().any(|direction| direction.key.is_some()) => &mut closed.wrong_key,
            Some(_) => &mut closed.no_key,
        };
        *reason += 1;
    }
}
