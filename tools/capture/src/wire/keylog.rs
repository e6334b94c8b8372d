//! TLS secrets in the format of `SSLKEYLOGFILE`: a label, a client random and a secret on each line.

use std::{collections::HashMap, fmt};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Label {
    /// TLS 1.2.
    MasterSecret,
    ClientTraffic,
    ServerTraffic,
}

/// A client random, and which of its connection's secrets is meant.
type SecretId = ([u8; 32], Label);

#[derive(Default)]
pub(crate) struct KeyLog(HashMap<SecretId, Vec<u8>>);

/// The secrets stay out of logs.
impl fmt::Debug for KeyLog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "KeyLog({} secrets)", self.0.len())
    }
}

fn unhex(digits: &str) -> Option<Vec<u8>> {
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok()).collect()
}

fn entry(line: &str) -> Option<(SecretId, Vec<u8>)> {
    let mut words = line.split_whitespace();
    // The handshake's own secrets are not needed to read what follows it.
    let label = match words.next()?.trim_start_matches('\u{feff}') {
        "CLIENT_RANDOM" => Label::MasterSecret,
        "CLIENT_TRAFFIC_SECRET_0" => Label::ClientTraffic,
        "SERVER_TRAFFIC_SECRET_0" => Label::ServerTraffic,
        _ => return None,
    };
    let client_random = unhex(words.next()?)?.try_into().ok()?;
    Some(((client_random, label), unhex(words.next()?)?))
}

impl KeyLog {
    /// Adds the lines that it understands, and says how many those were.
    pub(crate) fn add(&mut self, text: &[u8]) -> usize {
        let entries: Vec<_> = String::from_utf8_lossy(text).lines().filter_map(entry).collect();
        let count = entries.len();
        self.0.extend(entries);
        count
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn get(&self, client_random: [u8; 32], label: Label) -> Option<&[u8]> {
        self.0.get(&(client_random, label)).map(Vec::as_slice)
    }
}
