use axum::{Router, body::Body};
use bytes::Bytes;
use http::{
    HeaderValue, Method, StatusCode,
    header::{ACCEPT_ENCODING, ALLOW, CONTENT_LENGTH, CONTENT_TYPE},
};
use http_body_util::BodyExt;
use tower::ServiceExt;

use super::handler::Handler;
use crate::{Cause, Problem, Request, Response, message};

/// An axum router as a [`Handler`], with the SBI's answers where no route fits (5.2.7.2, 6.9.2.1).
#[derive(Debug, Clone)]
pub struct Routes(Router);

impl Routes {
    /// Wraps a router.
    pub fn new(router: Router) -> Self {
        let unknown = |uri: http::Uri| async move {
            Problem::new(Cause::RESOURCE_URI_STRUCTURE_NOT_FOUND, format!("there is no resource like {}", uri.path()))
        };
        // The node's own limit on bodies has been applied.
        Self(router.fallback(unknown).layer(axum::extract::DefaultBodyLimit::disable()).with_state(()))
    }

    pub(super) async fn call(&self, request: Request) -> Response {
        let method = request.method().clone();
        let Ok(response) = self.0.clone().oneshot(request.map(Body::from)).await;
        let (head, body) = response.into_parts();
        let Ok(body) = body.collect().await else {
            return Problem::new(Cause::SYSTEM_FAILURE, "the handler's body broke off").into();
        };
        let mut response = Response::from_parts(head, body.to_bytes());
        let is_problem =
            response.headers().get(CONTENT_TYPE).is_some_and(|kind| !kind.as_bytes().starts_with(b"text/plain"));
        match response.status() {
            StatusCode::METHOD_NOT_ALLOWED if !is_problem => return wrong_method(&method, &response),
            // One of axum's own extractors has refused, in plain text.
            StatusCode::BAD_REQUEST if !is_problem => {
                return Problem::new(Cause::MANDATORY_IE_INCORRECT, String::from_utf8_lossy(response.body())).into();
            }
            StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED => drop(response.headers_mut().remove(CONTENT_LENGTH)),
            _ => {}
        }
        response
    }
}

fn wrong_method(method: &Method, refusal: &Response) -> Response {
    let listed = message::header_text(refusal.headers(), ALLOW).unwrap_or_default().split(',').map(str::trim);
    let mut allowed: Vec<_> = listed.filter(|method| !["", "HEAD", "OPTIONS"].contains(method)).collect();
    allowed.push("OPTIONS");
    let allowed = allowed.join(", ");
    if method != Method::OPTIONS {
        let detail = format!("this resource takes {allowed}, not {method}");
        return Problem::of_status(StatusCode::METHOD_NOT_ALLOWED, detail).header(ALLOW, allowed).into();
    }
    options(allowed)
}

pub(super) fn options(allowed: String) -> Response {
    let mut response = Response::new(Bytes::new());
    message::put(response.headers_mut(), ALLOW, Some(allowed));
    response.headers_mut().insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
    response
}

impl Handler for Routes {
    async fn handle(&self, request: &Request) -> Response {
        self.call(request.clone()).await
    }
}
