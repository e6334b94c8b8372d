//! Errors as the SBI reports them: a status, a cause and a ProblemDetails body (5.2.4, 5.2.7).

mod cause;

use std::fmt;

pub use cause::Cause;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header::CONTENT_TYPE};
use serde_json::{Map, Value, json};

use crate::{
    content::{self, Response},
    multipart::MultipartError,
};

/// An error response, on its way out or just received (TS 29.571 5.2.4.1).
///
/// ```
/// use sbi_types::{Cause, Problem};
///
/// let problem = Problem::new(Cause::MANDATORY_IE_MISSING, "the profile has no type").param("/nfType", "missing");
/// assert_eq!(problem.status(), 400);
/// ```
#[derive(Debug, Clone)]
pub struct Problem(Box<ProblemDetails>);

#[derive(Debug, Clone)]
struct ProblemDetails {
    status: StatusCode,
    attributes: Map<String, Value>,
    headers: HeaderMap,
}

impl Problem {
    /// An error with a cause. `detail` tells a person what was wrong.
    pub fn new(cause: Cause, detail: impl Into<String>) -> Self {
        Self::of_status(cause.status(), detail).with("cause", cause.name())
    }

    /// An error whose status says it all, such as 405 or 413.
    pub fn of_status(status: StatusCode, detail: impl Into<String>) -> Self {
        let problem = Self(Box::new(ProblemDetails { status, attributes: Map::new(), headers: HeaderMap::new() }));
        problem
            .with("title", status.canonical_reason().unwrap_or("Error"))
            .with("status", status.as_u16())
            .with("detail", detail.into())
    }

    /// What an error response says, whether its ProblemDetails is the body, is in the `error`
    /// attribute of the body or of its root part, or is absent.
    pub fn from_response(response: &Response) -> Self {
        let status = response.status();
        let mut problem = Self::of_status(status, format!("the peer answered {status}"));
        let content_type = content::header_text(response.headers(), CONTENT_TYPE);
        if let Some(Value::Object(mut body)) = content::json_root(content_type, response.body()) {
            if let Some(Value::Object(inner)) = body.get_mut("error") {
                body = std::mem::take(inner);
            }
            // The status line rules where the body disagrees.
            body.remove("status");
            problem.0.attributes.extend(body);
        }
        problem
    }

    /// Adds an entry to `invalidParams`. TS 29.571 5.2.4.6 names an attribute by JSON pointer
    /// (`/nfType`), and the rest as `header NAME`, `query NAME` and `{variable}`.
    #[must_use]
    pub fn param(mut self, param: impl Into<String>, reason: impl Into<String>) -> Self {
        let list = self.0.attributes.entry("invalidParams").or_insert_with(|| json!([]));
        if let Value::Array(list) = list {
            list.push(json!({ "param": param.into(), "reason": reason.into() }));
        }
        self
    }

    /// Sets any attribute of the body.
    #[must_use]
    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.0.attributes.insert(name.to_owned(), value.into());
        self
    }

    /// Adds a response header; a value that no header can hold is left out.
    #[must_use]
    pub fn header(mut self, name: HeaderName, value: impl TryInto<HeaderValue>) -> Self {
        if let Ok(value) = value.try_into() {
            self.0.headers.append(name, value);
        }
        self
    }

    /// The HTTP status.
    pub fn status(&self) -> StatusCode {
        self.0.status
    }

    /// The `cause` attribute.
    pub fn cause(&self) -> Option<&str> {
        self.0.attributes.get("cause")?.as_str()
    }

    /// Whether the cause is this one.
    pub fn is(&self, cause: Cause) -> bool {
        self.cause() == Some(cause.name())
    }

    /// The `detail` attribute.
    pub fn detail(&self) -> &str {
        self.0.attributes.get("detail").and_then(Value::as_str).unwrap_or_default()
    }

    /// The ProblemDetails body.
    pub fn to_json(&self) -> Value {
        Value::Object(self.0.attributes.clone())
    }
}

impl From<Problem> for Response {
    fn from(problem: Problem) -> Self {
        let ProblemDetails { status, attributes, headers } = *problem.0;
        let mut response = Response::new(Value::Object(attributes).to_string().into());
        *response.status_mut() = status;
        *response.headers_mut() = headers;
        response.headers_mut().insert(CONTENT_TYPE, content::PROBLEM_JSON);
        response
    }
}

impl From<MultipartError> for Problem {
    fn from(error: MultipartError) -> Self {
        Problem::new(Cause::INVALID_MSG_FORMAT, error.to_string())
    }
}

impl axum_core::response::IntoResponse for Problem {
    fn into_response(self) -> axum_core::response::Response {
        Response::from(self).map(axum_core::body::Body::from)
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.status().as_u16())?;
        if let Some(cause) = self.cause() {
            write!(f, " {cause}")?;
        }
        write!(f, ": {}", self.detail())
    }
}

impl std::error::Error for Problem {}
