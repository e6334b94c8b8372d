use std::{ops::Deref, sync::Arc};

use http::{
    header::{CONTENT_LOCATION, LOCATION},
    uri::PathAndQuery,
};
use serde::de::DeserializeOwned;

use super::{Client, bindings::Answer, discovery::Discovery, resource::Resource};
use crate::{
    Cause, Problem, Request, Response,
    headers::name,
    message::{from_json, header_text},
    related::Related,
};

/// In a response's extensions: the path below the apiRoot that the node's own request was redirected to.
#[derive(Debug, Clone)]
pub(crate) struct RedirectedTo(pub PathAndQuery);

/// A response, with the request that it answers. It derefs to the response.
pub struct Reply {
    pub(super) client: Arc<Client>,
    pub(super) request: Request,
    pub(super) discovery: Discovery,
    pub(super) response: Response,
}

impl Reply {
    /// The reply if its status is any of the 2xx class (5.2.7.3); otherwise the error that it holds.
    pub fn ok(self) -> Result<Self, Problem> {
        if self.status().is_success() { Ok(self) } else { Err(Problem::from_response(&self.response)) }
    }

    /// The JSON body. One that does not fit `T` is 502 INBOUND_SERVER_ERROR.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T, Problem> {
        from_json(self.body()).map_err(unreadable)
    }

    /// The body, whether JSON or multipart/related.
    pub fn related<T: DeserializeOwned>(&self) -> Result<Related<T>, Problem> {
        Related::read(self.headers(), self.body(), self.client.config().limits.json_depth).map_err(unreadable)
    }

    /// The response.
    pub fn into_response(self) -> Response {
        self.response
    }

    /// The path that answered, after any redirects.
    fn final_path(&self) -> &str {
        self.extensions().get().map_or(self.request.uri().path(), |RedirectedTo(path)| path.path())
    }

    /// What the reply says of the resource that the request addressed.
    pub(crate) fn answer(&self) -> Answer<'_> {
        Answer { request: &self.request, response: &self.response, final_path: self.final_path() }
    }

    /// The resource that the request made or addressed, with its binding, to keep for later requests.
    pub fn resource(&self) -> Result<Resource, Problem> {
        let root = [self.headers(), self.request.headers()]
            .into_iter()
            .find_map(|headers| header_text(headers, name::TARGET_API_ROOT));
        let uri = match (header_text(self.headers(), LOCATION), root) {
            // free5GC may give only the new resource's reference, as a URN.
            (Some(reference), root) if reference.starts_with("urn:") => {
                let missing = || Problem::new(Cause::INBOUND_SERVER_ERROR, "nothing tells where the Location is");
                format!("{}{}/{reference}", root.ok_or_else(missing)?, self.final_path())
            }
            (Some(location), _) => location.to_owned(),
            (None, Some(root)) => format!("{root}{}", self.final_path()),
            (None, None) => header_text(self.headers(), CONTENT_LOCATION)
                .ok_or_else(|| Problem::new(Cause::INBOUND_SERVER_ERROR, "the response has no Location"))?
                .to_owned(),
        };
        let mut resource = Resource::new(uri, &self.discovery).map_err(unreadable)?;
        self.client.bindings.adopt(&mut resource, self.headers());
        Ok(resource)
    }
}

fn unreadable(problem: Problem) -> Problem {
    Problem::new(Cause::INBOUND_SERVER_ERROR, format!("the peer's response cannot be read: {}", problem.detail()))
}

impl Deref for Reply {
    type Target = Response;

    fn deref(&self) -> &Response {
        &self.response
    }
}

impl std::fmt::Debug for Reply {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Reply").field("request", &self.request).field("response", &self.response).finish()
    }
}
