//! The rules of Nnrf_NFDiscovery (TS 29.510 5.3.2.2): who matches, in what order, and why not.

mod journal;
mod matching;
mod search;
#[cfg(test)]
mod tests;

pub(crate) use journal::Journal;
pub(crate) use search::{Search, SearchResult};
