//! `sbilab::openapi`

use sbi_common::flow::Hop;
use sbilab::openapi::{LoadError, OpenApi, Side, Verdict, Violation};
use std::{
    fmt::{Debug, Display},
    hash::Hash,
    io::Error,
    path::{Path, PathBuf},
};

use crate::release::pins::Threadsafe;

implements! { LoadError: [Debug + std::error::Error + Display + Threadsafe]; }
functions! {
    LoadError::Unreadable(a: PathBuf, b: Error) -> LoadError;
    LoadError::NoApis(a: PathBuf) -> LoadError;
}

implements! { OpenApi: [Debug + Threadsafe]; }
functions! {
    OpenApi::open(folder: &Path) -> Result<OpenApi, LoadError>;
    OpenApi::check(this: &OpenApi, hop: &Hop) -> Verdict;
}

implements! { Side: [Debug + Clone + Copy + PartialEq + Eq + Hash + Display + Threadsafe]; }
exhaustive! { Side: Request, Response }
constants! { Side = Side::Request, Side::Response; }

implements! { Verdict: [Debug + Clone + Default + PartialEq + Eq + Threadsafe]; }
fields! { Verdict { operation: Option<String>, violations: Vec<Violation>, unchecked: Vec<String> } }
functions! { Verdict::is_valid(this: &Verdict) -> bool; }

implements! { Violation: [Debug + Clone + PartialEq + Eq + Display + Threadsafe]; }
fields! { Violation { side: Side, what: String, source: String, relayed: bool } }
functions! { Violation::culprit['a](this: &Violation, hop: &'a Hop) -> &'a str; }
