//! What to send, and how fast.

use std::{num::NonZeroUsize, str::FromStr, time::Duration};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, Uri, header};
use sbi_common::{Request, headers::name::MESSAGE_PRIORITY, ids::Priority, message};

use crate::{client::Target, error::Error, token::TokenSource};

/// What stands for the SUPI in a path or a body.
const PLACEHOLDER: &str = "{supi}";

/// When requests are sent.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Pace {
    /// A closed loop: this many are outstanding, and each answer lets the next go.
    Concurrency(NonZeroUsize),
    /// An open loop: this many a second, whether or not the earlier ones have been answered.
    Rate(f64),
}

/// One run of the load generator.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Plan {
    /// The node to load.
    pub target: Target,
    /// The requests' method.
    pub method: Method,
    /// Their path and query below the apiRoot. Here and in the body, `{supi}` stands for each of `supis` in turn.
    pub path: String,
    /// Their headers.
    pub headers: HeaderMap,
    /// Their body, which is JSON unless a header says otherwise.
    pub body: Bytes,
    /// When they are sent.
    pub pace: Pace,
    /// For how long.
    pub duration: Duration,
    /// The number of connections that they share.
    pub connections: NonZeroUsize,
    /// How long after it is due a request is given up.
    pub timeout: Duration,
    /// The subscribers that they are about.
    pub supis: Option<SupiRange>,
    /// Their priorities.
    pub priorities: Option<PriorityMix>,
    /// Where their access token comes from.
    pub token: Option<TokenSource>,
}

impl Plan {
    /// Requests with no body, on one connection.
    pub fn new(target: Target, method: Method, path: String, pace: Pace, duration: Duration) -> Self {
        Self {
            target,
            method,
            path,
            headers: HeaderMap::new(),
            body: Bytes::new(),
            pace,
            duration,
            connections: NonZeroUsize::MIN,
            timeout: Duration::from_secs(10),
            supis: None,
            priorities: None,
            token: None,
        }
    }
}

/// Consecutive IMSIs, written as the first and the last with `..` between them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SupiRange {
    first: u64,
    count: u64,
    digits: usize,
}

impl FromStr for SupiRange {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (first, last) = text.split_once("..").unwrap_or((text, text));
        let [first, last] = [first, last].map(|imsi| imsi.trim().trim_start_matches("imsi-"));
        let is_imsi = |digits: &str| (5..=15).contains(&digits.len()) && digits.bytes().all(|it| it.is_ascii_digit());
        let number =
            |digits: &str| digits.parse::<u64>().ok().filter(|_| is_imsi(digits) && digits.len() == first.len());
        let expected = "expected two IMSIs of one length, as in imsi-001010000000001..imsi-001010000001000";
        let (start, end) = number(first).zip(number(last)).ok_or(expected)?;
        let count = end.checked_sub(start).ok_or("the range ends before it starts")? + 1;
        Ok(Self { first: start, count, digits: first.len() })
    }
}

impl SupiRange {
    fn nth(self, number: u64) -> String {
        format!("imsi-{:0width$}", self.first + number % self.count, width = self.digits)
    }
}

/// Priorities with their weights, written as in `2=10,24=90`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PriorityMix(Vec<(Priority, u32)>);

impl FromStr for PriorityMix {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let share = |item: &str| {
            let (priority, weight) = item.split_once('=').unwrap_or((item, "1"));
            let weight = weight.trim().trim_end_matches('%').parse::<u16>().ok().filter(|weight| *weight > 0)?;
            Some((Priority::new(priority.trim().parse().ok()?)?, weight.into()))
        };
        let shares = text.split(',').map(share).collect::<Option<_>>();
        shares.map(Self).ok_or("expected priorities from 0 to 31 with weights of 1 or more, as in 2=10,24=90")
    }
}

impl PriorityMix {
    /// Multiples of the golden ratio spread each priority evenly over a run of any length.
    fn nth(&self, number: u64) -> Option<Priority> {
        let total: u64 = self.0.iter().map(|(_, weight)| u64::from(*weight)).sum();
        let fraction = number.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        let mut rest = (fraction * total) >> 32;
        self.0.iter().find_map(|&(priority, weight)| match rest.checked_sub(weight.into()) {
            Some(less) => {
                rest = less;
                None
            }
            None => Some(priority),
        })
    }
}

/// Makes a plan's requests. What is the same in all of them is worked out once.
pub(super) struct Requests {
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: Bytes,
    /// The URI and the body as text, if they have the placeholder.
    uri_template: Option<String>,
    body_template: Option<String>,
    supis: Option<SupiRange>,
    priorities: Option<PriorityMix>,
}

impl Requests {
    pub(super) fn of(plan: &Plan) -> Result<Self, Error> {
        let uri = format!("{}{}", plan.target.root, plan.path);
        let uri_template = uri.contains(PLACEHOLDER).then(|| uri.clone());
        let body_template =
            str::from_utf8(&plan.body).ok().filter(|body| body.contains(PLACEHOLDER)).map(str::to_owned);
        match (uri_template.is_some() || body_template.is_some(), plan.supis) {
            (true, None) => return Err(Error::Input(format!("{PLACEHOLDER} needs a range from --supis"))),
            (false, Some(_)) => {
                return Err(Error::Input(format!("--supis needs {PLACEHOLDER} in the URL or the body")));
            }
            _ => {}
        }
        let mut headers = plan.headers.clone();
        if !plan.body.is_empty() {
            let is_patch = plan.method == Method::PATCH && plan.body.trim_ascii_start().starts_with(b"[");
            headers.entry(header::CONTENT_TYPE).or_insert(if is_patch { message::JSON_PATCH } else { message::JSON });
        }
        let sample = uri.replace(PLACEHOLDER, "imsi-00101");
        Ok(Self {
            method: plan.method.clone(),
            uri: sample.parse().map_err(|error| Error::Input(format!("{uri} is not a URL: {error}")))?,
            headers,
            body: plan.body.clone(),
            uri_template,
            body_template,
            supis: plan.supis,
            priorities: plan.priorities.clone(),
        })
    }

    pub(super) fn set_token(&mut self, authorization: HeaderValue) {
        self.headers.insert(header::AUTHORIZATION, authorization);
    }

    pub(super) fn nth(&self, number: u64) -> (Request, Option<Priority>) {
        let supi = self.supis.map(|supis| supis.nth(number)).unwrap_or_default();
        let filled = |template: &String| template.replace(PLACEHOLDER, &supi);
        let mut request =
            Request::new(self.body_template.as_ref().map_or_else(|| self.body.clone(), |it| filled(it).into()));
        *request.method_mut() = self.method.clone();
        let own_uri = self.uri_template.as_ref().and_then(|template| filled(template).try_into().ok());
        *request.uri_mut() = own_uri.unwrap_or_else(|| self.uri.clone());
        let length = request.body().len();
        let headers = request.headers_mut();
        headers.clone_from(&self.headers);
        if length > 0 {
            headers.insert(header::CONTENT_LENGTH, length.into());
        }
        let priority = self.priorities.as_ref().and_then(|mix| mix.nth(number));
        headers.extend(priority.map(|priority| (MESSAGE_PRIORITY, u16::from(priority.get()).into())));
        (request, priority)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_keeps_its_zeros_and_starts_again() {
        let range: SupiRange = "imsi-001010000000009..001010000000010".parse().unwrap();
        assert_eq!(
            [0, 1, 2].map(|at| range.nth(at)),
            ["imsi-001010000000009", "imsi-001010000000010", "imsi-001010000000009"]
        );
        for wrong in ["", "00101..001011", "00102..00101", "nai-a", "+0101..00102"] {
            assert!(wrong.parse::<SupiRange>().is_err(), "{wrong}");
        }
    }

    #[test]
    fn a_mix_keeps_its_shares_over_any_stretch() {
        let mix: PriorityMix = "2=10,24=90".parse().unwrap();
        for start in [0, 777, u64::from(u32::MAX)] {
            let urgent = (start..start + 200).filter(|&at| mix.nth(at) == Priority::new(2)).count();
            assert!((18..=22).contains(&urgent), "{urgent}");
        }
        for wrong in ["", "32", "2=0", "2=x", "2,,3"] {
            assert!(wrong.parse::<PriorityMix>().is_err(), "{wrong}");
        }
    }
}
