//! A request on its way between PLMNs.

use bytes::Bytes;
use http::{HeaderMap, Uri, header::CONTENT_LENGTH, uri::PathAndQuery};
use sbi_common::{Request, headers::name::TARGET_API_ROOT, ids::ApiRoot};

/// A request with the apiRoot of the NF that it is for, however that was conveyed.
pub(crate) struct InterPlmnRequest {
    pub(crate) target: ApiRoot,
    /// Its URI is a path and query under `target`, and it has no 3gpp-Sbi-Target-apiRoot.
    pub(crate) request: Request,
}

impl InterPlmnRequest {
    pub(crate) fn new(target: ApiRoot, mut request: Request) -> Self {
        request.headers_mut().remove(TARGET_API_ROOT);
        let mut inter_plmn = Self { target, request };
        *inter_plmn.request.uri_mut() = inter_plmn.path().into();
        inter_plmn
    }

    pub(crate) fn copy_of(target: ApiRoot, request: &Request) -> Self {
        Self::new(target, copy(request))
    }

    /// Lends out the headers and the body together.
    pub(crate) fn edit<T>(&mut self, change: impl FnOnce(&mut HeaderMap, &mut Bytes) -> T) -> T {
        let mut body = std::mem::take(self.request.body_mut());
        let outcome = change(self.request.headers_mut(), &mut body);
        *self.request.body_mut() = body;
        outcome
    }

    pub(crate) fn path(&self) -> PathAndQuery {
        self.request.uri().path_and_query().cloned().unwrap_or_else(|| PathAndQuery::from_static("/"))
    }

    /// Takes out of the URI what was meant for the proxy that received it: its deployment `prefix`, and
    /// the cache key (TS 29.500 6.10.2.4, 6.10.2.6).
    pub(crate) fn strip_proxy_parts(&mut self, prefix: &str) {
        let is_cache_key = |parameter: &&str| parameter.split('=').next() == Some("ck");
        let uri = self.request.uri();
        let parameters = || uri.query().into_iter().flat_map(|query| query.split('&'));
        if prefix.is_empty() && !parameters().any(|parameter| is_cache_key(&parameter)) {
            return;
        }
        let path = uri.path().strip_prefix(prefix).filter(|rest| rest.starts_with('/')).unwrap_or(uri.path());
        let kept: Vec<_> = parameters().filter(|parameter| !is_cache_key(parameter)).collect();
        let separator = if kept.is_empty() { "" } else { "?" };
        self.set_path(&[path, separator, &kept.join("&")].concat());
    }

    /// The request as a proxy with this deployment `prefix` would have received it.
    pub(crate) fn into_relayed(mut self, prefix: &str) -> Request {
        if !prefix.is_empty() {
            self.set_path(&format!("{prefix}{}", self.path()));
        }
        let length = self.request.body().len();
        let headers = self.request.headers_mut();
        headers.insert(TARGET_API_ROOT, self.target.header_value());
        if length > 0 {
            headers.insert(CONTENT_LENGTH, length.into());
        }
        self.request
    }

    fn set_path(&mut self, path: &str) {
        if let Ok(uri) = path.parse() {
            *self.request.uri_mut() = uri;
        }
    }
}

/// The scheme and authority of an absolute URI, which name the target when a SEPP is used as a plain proxy.
pub(crate) fn origin_of(uri: &Uri) -> Option<ApiRoot> {
    format!("{}://{}", uri.scheme()?, uri.authority()?).parse().ok()
}

/// A request without its extensions, which belong to the hop that brought it.
pub(crate) fn copy(request: &Request) -> Request {
    let mut copy = Request::new(request.body().clone());
    *copy.method_mut() = request.method().clone();
    *copy.uri_mut() = request.uri().clone();
    *copy.headers_mut() = request.headers().clone();
    copy
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proxys_prefix_and_cache_key_do_not_cross() {
        for (uri, expected) in [("/p/a?ck=1", "/a"), ("/p/a?x=1&ck=2&check=3", "/a?x=1&check=3"), ("/pq/a", "/pq/a")] {
            let request = http::Request::get(uri).body(Bytes::new()).unwrap();
            let mut inter_plmn = InterPlmnRequest::new("https://udm.example".parse().unwrap(), request);
            inter_plmn.strip_proxy_parts("/p");
            assert_eq!(inter_plmn.path(), expected);
        }
    }
}
