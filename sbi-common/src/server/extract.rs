//! Extractors for axum handlers that refuse as 5.2.7.2 says.

use std::convert::Infallible;

use axum::{
    body::Body,
    extract::{FromRequest, FromRequestParts},
    response::IntoResponse,
};
use bytes::Bytes;
use http::{HeaderName, Method, StatusCode, header::CONTENT_TYPE, request::Parts};
use http_body_util::BodyExt;
use sbi_types::findings::Deviation;
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    Cause, Problem, call,
    config::Limits,
    message::{self, from_json, has_media_type},
    multipart::{self, Part},
    related::{Related, unsupported_media_type},
};

const ACCEPT_PATCH: HeaderName = HeaderName::from_static("accept-patch");

async fn whole(request: axum::extract::Request) -> Result<(Parts, Bytes), Problem> {
    let (head, body) = request.into_parts();
    let body = body.collect().await.map_err(|error| Problem::new(Cause::INVALID_MSG_FORMAT, error.to_string()))?;
    Ok((head, body.to_bytes()))
}

macro_rules! json_body {
    ($(#[$doc:meta])* $name:ident, $media_type:literal) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Default)]
        pub struct $name<T>(pub T);

        impl<T: DeserializeOwned, S: Sync> FromRequest<S> for $name<T> {
            type Rejection = Problem;

            async fn from_request(request: axum::extract::Request, _: &S) -> Result<Self, Problem> {
                let (head, body) = whole(request).await?;
                read_json(&head, &body, $media_type).map(Self)
            }
        }
    };
}

fn read_json<T: DeserializeOwned>(head: &Parts, body: &[u8], media_type: &'static str) -> Result<T, Problem> {
    if body.is_empty() && !head.headers.contains_key(CONTENT_TYPE) {
        Err(Problem::new(Cause::INVALID_MSG_FORMAT, format!("the request needs a body of type {media_type}")))
    } else if has_media_type(&head.headers, media_type) {
        from_json(body)
    } else if head.method == Method::PATCH {
        // OAI's heartbeats and Open5GS's purges. A resource takes one kind of patch, so nothing is guessed.
        let deviation = Deviation::untyped_patch(media_type);
        let is_tolerated = has_media_type(&head.headers, "application/json")
            && call::tolerate(deviation.what, deviation.clause).is_ok();
        if is_tolerated {
            return from_json(body);
        }
        Err(unsupported_media_type(&head.headers, media_type).header(ACCEPT_PATCH, media_type))
    } else {
        Err(unsupported_media_type(&head.headers, media_type))
    }
}

json_body! {
    /// An `application/json` body, of a request or a response.
    Json, "application/json"
}

json_body! {
    /// An `application/json-patch+json` body.
    JsonPatch, "application/json-patch+json"
}

json_body! {
    /// An `application/merge-patch+json` body.
    MergePatch, "application/merge-patch+json"
}

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> axum::response::Response {
        message::json(StatusCode::OK, &self.0).map(Body::from)
    }
}

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for Related<T> {
    type Rejection = Problem;

    async fn from_request(request: axum::extract::Request, _: &S) -> Result<Self, Problem> {
        let (head, body) = whole(request).await?;
        let serving = call::Context::current().and_then(|context| context.serving);
        let limits = serving.map_or_else(Limits::default, |serving| serving.receiver.config.limits);
        Self::read(&head.headers, &body, limits.json_depth)
    }
}

impl<T: Serialize> IntoResponse for Related<T> {
    fn into_response(self) -> axum::response::Response {
        let mut response = message::json(StatusCode::OK, &self.json);
        if response.status().is_success() && !self.parts.is_empty() {
            let parts: Vec<_> = std::iter::once(Part::json(response.body().clone())).chain(self.parts).collect();
            let (content_type, body) = multipart::encode(&parts);
            message::put(response.headers_mut(), CONTENT_TYPE, Some(content_type));
            *response.body_mut() = body;
        }
        response.map(Body::from)
    }
}

/// A request's query parameters, decoded.
#[derive(Debug, Clone, Default)]
pub struct Query {
    parameters: Vec<(String, String)>,
    is_safe: bool,
}

impl Query {
    /// The query of a request.
    pub fn new(method: &Method, uri: &http::Uri) -> Self {
        let parameters = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()).into_owned().collect();
        Self { parameters, is_safe: method.is_safe() }
    }

    /// The first value of a parameter.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.iter().find(|(given, _)| *given == name).map(|(_, value)| value)
    }

    /// Every name and value, in order.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.parameters.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// An optional parameter whose value is JSON.
    pub fn json<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, Problem> {
        self.get(name).map(serde_json::from_str).transpose().map_err(|error| {
            Problem::new(Cause::OPTIONAL_QUERY_PARAM_INCORRECT, format!("{name}: {error}"))
                .param(format!("query {name}"), error.to_string())
        })
    }

    /// Deals with parameters that are not among `supported` (5.2.9): a safe request goes on with a
    /// finding, and any other is refused.
    pub fn expect_only(&self, supported: &[&str]) -> Result<(), Problem> {
        let unknown: Vec<_> =
            self.iter().map(|(name, _)| name).filter(|name| !supported.contains(name)).take(10).collect();
        if unknown.is_empty() {
            return Ok(());
        }
        let what = format!("unsupported query parameters: {}", unknown.join(", "));
        if self.is_safe && call::tolerate(what.clone(), "5.2.9").is_ok() {
            return Ok(());
        }
        let problem = Problem::new(Cause::INVALID_QUERY_PARAM, what);
        Err(unknown.iter().fold(problem, |problem, name| problem.param(format!("query {name}"), "unsupported")))
    }
}

impl<S: Sync> FromRequestParts<S> for Query {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(Self::new(&parts.method, &parts.uri))
    }
}
