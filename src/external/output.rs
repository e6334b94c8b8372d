//! The last lines that a node's program has printed.

use std::collections::VecDeque;

use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, BufReader};

const KEPT_LINES: usize = 200;
/// A longer line is kept as several.
const LINE_BYTES: u64 = 2_000;

pub(super) struct Output {
    node: String,
    lines: Mutex<VecDeque<String>>,
}

impl Output {
    pub(super) fn new(node: &str) -> Self {
        Self { node: node.to_owned(), lines: Mutex::default() }
    }

    pub(super) fn node(&self) -> &str {
        &self.node
    }

    pub(super) fn lines(&self) -> Vec<String> {
        self.lines.lock().iter().cloned().collect()
    }

    /// Reads a pipe to its end, so that the program never blocks on it.
    pub(super) async fn read(&self, pipe: Option<impl AsyncRead + Unpin>) {
        let Some(mut pipe) = pipe.map(BufReader::new) else { return };
        let mut bytes = Vec::new();
        while (&mut pipe).take(LINE_BYTES).read_until(b'\n', &mut bytes).await.is_ok_and(|length| length > 0) {
            let line = lab_api::safe(String::from_utf8_lossy(&bytes).trim_end()).to_string();
            bytes.clear();
            tracing::debug!(node = self.node, "{line}");
            let mut lines = self.lines.lock();
            if lines.len() == KEPT_LINES {
                lines.pop_front();
            }
            lines.push_back(line);
        }
    }
}
