//! The rules that every request is held against, whether a node receives it or a capture shows it.

use http::{
    HeaderMap,
    header::{CONTENT_LENGTH, USER_AGENT},
};

use crate::{Cause, Problem, headers};

/// A harmless way in which a request departs from the specifications.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Deviation {
    /// What is wrong.
    pub what: String,
    /// The clause that says otherwise.
    pub clause: &'static str,
    /// Whether it is the absence of a header, which says nothing if some headers are unknown.
    pub is_omission: bool,
    /// What a strict node answers, where that is not INVALID_MSG_FORMAT.
    pub refusal: Option<Problem>,
}

impl Deviation {
    fn new(what: impl ToString, clause: &'static str) -> Self {
        Self { what: what.to_string(), clause, is_omission: false, refusal: None }
    }

    /// A query has a quotation mark, which no URI may have.
    pub fn raw_query() -> Self {
        Self::new("the query has JSON that is not percent-encoded", "5.2.10.2")
    }

    /// A patch that should have the type `expected` is sent as plain JSON.
    pub fn untyped_patch(expected: &str) -> Self {
        Self::new(format_args!("sent a patch with Content-Type application/json, not {expected}"), "5.4")
    }
}

/// The deviations in a request's header fields.
pub fn of_headers(headers: &HeaderMap, has_body: bool) -> Vec<Deviation> {
    let omission = |what| Deviation { is_omission: true, ..Deviation::new(what, "5.2.2.2") };
    let mut deviations = Vec::new();
    if has_body && !headers.contains_key(CONTENT_LENGTH) {
        let what = "a body comes without Content-Length";
        let refusal = Problem::new(Cause::INCORRECT_LENGTH, format!("{what} (5.2.2.2), and this node is strict"));
        deviations.push(Deviation { refusal: Some(refusal), ..omission(what) });
    }
    if !headers.contains_key(USER_AGENT) {
        deviations.push(omission("User-Agent is missing"));
    }
    for (name, value) in headers.iter().filter(|(name, _)| name.as_str().starts_with("3gpp-sbi-")) {
        match headers::check(name, value) {
            Ok(departures) => deviations.extend(departures.iter().map(|it| Deviation::new(it, it.clause))),
            Err(error) => {
                deviations.push(Deviation { refusal: Some(error.clone().into()), ..Deviation::new(error, "5.2.3") })
            }
        }
    }
    deviations
}
