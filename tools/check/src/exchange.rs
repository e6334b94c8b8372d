//! A request with its answer, and the verdicts that come of looking at them.

use std::fmt::{Display, Write};

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use sbi_common::{Request, Response, ids::ApiRoot, message};
use serde_json::Value;

/// How much of a body a report quotes.
const QUOTED_CHARACTERS: usize = 1200;

pub(crate) const JSON: &str = "application/json";
pub(crate) const PROBLEM_JSON: &str = "application/problem+json";

/// Why a case ended before it passed.
#[derive(Debug)]
pub(crate) enum Stop {
    Failed { expected: String, request: String, answer: String },
    Skipped(String),
}

pub(crate) type Verdict<T = ()> = Result<T, Stop>;

pub(crate) fn skip<T>(reason: impl Display) -> Verdict<T> {
    Err(Stop::Skipped(reason.to_string()))
}

pub(crate) trait OrSkip<T> {
    /// For a step that a case only builds on. Its failure is another case's to report.
    fn or_skip(self, reason: &str) -> Verdict<T>;
}

impl<T> OrSkip<T> for Verdict<T> {
    fn or_skip(self, reason: &str) -> Verdict<T> {
        match self {
            Err(Stop::Failed { expected, answer, .. }) => {
                skip(format_args!("{reason}: expected {expected}, got {}", answer.lines().next().unwrap_or_default()))
            }
            other => other,
        }
    }
}

/// A request to be sent, with its path below the target's apiRoot.
#[derive(Debug, Clone)]
pub(crate) struct Call {
    pub(crate) method: Method,
    pub(crate) path: String,
    headers: Vec<(String, String)>,
    pub(crate) body: Bytes,
}

impl Call {
    pub(crate) fn new(method: Method, path: impl Into<String>) -> Self {
        Self { method, path: path.into(), headers: Vec::new(), body: Bytes::new() }
    }

    pub(crate) fn get(path: impl Into<String>) -> Self {
        Self::new(Method::GET, path)
    }

    /// Sets a header, in place of an earlier one of that name.
    pub(crate) fn header(mut self, name: &str, value: impl Display) -> Self {
        self.headers.push((name.to_owned(), value.to_string()));
        self
    }

    pub(crate) fn query(mut self, name: &str, value: impl Display) -> Self {
        let value: String = form_urlencoded::byte_serialize(value.to_string().as_bytes()).collect();
        let separator = if self.path.contains('?') { '&' } else { '?' };
        let _ = write!(self.path, "{separator}{name}={value}");
        self
    }

    pub(crate) fn body(self, content_type: &str, body: impl Into<Bytes>) -> Self {
        Self { body: body.into(), ..self.header("content-type", content_type) }
    }

    pub(crate) fn json(self, body: &Value) -> Self {
        self.body(JSON, body.to_string())
    }

    /// `defaults` are the headers that it has unless it sets them.
    pub(crate) fn build(self, root: &ApiRoot, defaults: &HeaderMap) -> Result<Request, http::Error> {
        let uri = format!("{root}{}", self.path);
        let mut request = http::Request::builder().method(self.method).uri(uri).body(self.body)?;
        let length = request.body().len();
        let headers = request.headers_mut();
        headers.clone_from(defaults);
        for (name, value) in self.headers {
            headers.insert(HeaderName::try_from(name)?, HeaderValue::try_from(value)?);
        }
        if length > 0 {
            headers.insert(http::header::CONTENT_LENGTH, length.into());
        }
        Ok(request)
    }
}

/// What a mock answers. A body is JSON, and ProblemDetails if the status is an error.
pub(crate) fn reply(status: u16, headers: &[(&'static str, &str)], body: Option<Value>) -> Response {
    let status = StatusCode::from_u16(status).unwrap_or_default();
    let mut response = body.as_ref().map_or_else(|| message::empty(status), |body| message::json(status, body));
    let content_type = (body.is_some() && status.as_u16() >= 400).then_some(("content-type", PROBLEM_JSON));
    for (name, value) in content_type.iter().chain(headers) {
        response.headers_mut().extend(HeaderValue::from_str(value).map(|value| (HeaderName::from_static(name), value)));
    }
    response
}

/// All the fields of a header as one list; empty if there are none.
pub(crate) fn header(headers: &HeaderMap, name: &str) -> String {
    let values: Vec<_> = headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes())).collect();
    values.join(", ")
}

/// A body as JSON; null if it is not.
pub(crate) fn json_of(body: &[u8]) -> Value {
    serde_json::from_slice(body).unwrap_or_default()
}

/// The elements of an array or the values of a map; none for anything else.
pub(crate) fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten().chain(list.as_object().into_iter().flat_map(|map| map.values()))
}

#[derive(Clone)]
pub(crate) struct Exchange {
    pub(crate) request: Request,
    pub(crate) response: Response,
    /// The response's body.
    pub(crate) json: Value,
    /// What the request made the node send to a mock, if the case looks at that.
    pub(crate) at_mock: Option<Request>,
}

impl Exchange {
    pub(crate) fn status(&self) -> u16 {
        self.response.status().as_u16()
    }

    pub(crate) fn is_success(&self) -> bool {
        self.response.status().is_success()
    }

    pub(crate) fn header(&self, name: &str) -> String {
        header(self.response.headers(), name)
    }

    pub(crate) fn has_media_type(&self, media_type: &str) -> bool {
        message::has_media_type(self.response.headers(), media_type)
    }

    pub(crate) fn failure(&self, expected: impl Display) -> Stop {
        let response = &self.response;
        let mut answer = describe(response.status(), response.headers(), response.body());
        if let Some(request) = &self.at_mock {
            answer += &format!("\nand our mock got {}", describe_request(request));
        }
        Stop::Failed { expected: expected.to_string(), request: describe_request(&self.request), answer }
    }

    pub(crate) fn expect(&self, holds: bool, expected: impl Display) -> Verdict {
        if holds { Ok(()) } else { Err(self.failure(expected)) }
    }

    /// Any request may be redirected, shed, or refused for want of authorization. That proves nothing
    /// either way, so it skips the case.
    pub(crate) fn expect_status(&self, statuses: &[u16]) -> Verdict {
        if statuses.contains(&self.status()) {
            return Ok(());
        }
        if matches!(self.status(), 307 | 308 | 401 | 403 | 429 | 503) || self.json["cause"] == "INVALID_CLIENT" {
            return skip(format_args!("the node turned the request away with {}", self.summary()));
        }
        let statuses: Vec<_> = statuses.iter().map(u16::to_string).collect();
        Err(self.failure(statuses.join(" or ")))
    }

    /// An error with a ProblemDetails, whose `cause` is one of `causes` if any are given.
    pub(crate) fn expect_problem(&self, status: u16, causes: &[&str]) -> Verdict {
        self.expect_status(&[status])?;
        self.expect(self.json.is_object(), format_args!("{status} with a ProblemDetails"))?;
        let has_cause = causes.is_empty() || causes.iter().any(|cause| self.json["cause"] == *cause);
        self.expect(has_cause, format_args!("{status} with the cause {}", causes.join(" or ")))
    }

    /// The status, with what a ProblemDetails says of it.
    pub(crate) fn summary(&self) -> String {
        let said = ["cause", "error", "detail"].iter().filter_map(|name| self.json[name].as_str());
        said.fold(self.status().to_string(), |summary, text| format!("{summary} {text:.200}"))
    }
}

pub(crate) fn describe_request(request: &Request) -> String {
    describe(format_args!("{} {}", request.method(), request.uri()), request.headers(), request.body())
}

fn describe(first_line: impl Display, headers: &HeaderMap, body: &[u8]) -> String {
    let mut text = first_line.to_string();
    for (name, value) in headers {
        // Reports are kept and passed around, and these are as good as a password.
        let is_secret =
            name == "authorization" || name.as_str().ends_with("-token") || name.as_str().ends_with("-credentials");
        let value = if is_secret { "(withheld)".into() } else { String::from_utf8_lossy(value.as_bytes()) };
        let _ = write!(text, "\n{name}: {value:.QUOTED_CHARACTERS$}");
    }
    let mut body = String::from_utf8_lossy(body).into_owned();
    if let Some((_, signature)) = json_of(body.as_bytes())["access_token"].as_str().and_then(|it| it.rsplit_once('.'))
        && !signature.is_empty()
    {
        body = body.replace(signature, "(withheld)");
    }
    if !body.is_empty() {
        let on_one_line = body.split_whitespace().collect::<Vec<_>>().join(" ");
        let rest = if on_one_line.chars().count() > QUOTED_CHARACTERS { "…" } else { "" };
        let _ = write!(text, "\n{on_one_line:.QUOTED_CHARACTERS$}{rest}");
    }
    text
}
