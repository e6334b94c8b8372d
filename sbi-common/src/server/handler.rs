use futures_util::{FutureExt, future::BoxFuture};

use crate::{Request, Response};

/// Answers whole requests.
pub trait Handler: Send + Sync + 'static {
    /// The response. The request is only lent, because its flow record is made afterwards.
    fn handle(&self, request: &Request) -> impl Future<Output = Response> + Send;
}

impl<H: Handler> Handler for std::sync::Arc<H> {
    fn handle(&self, request: &Request) -> impl Future<Output = Response> + Send {
        H::handle(self, request)
    }
}

/// A [`Handler`] of any type.
pub(super) trait AnyHandler: Send + Sync {
    fn call<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Response>;
}

impl<H: Handler> AnyHandler for H {
    fn call<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Response> {
        self.handle(request).boxed()
    }
}
