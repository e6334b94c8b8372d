//! What a list cannot say: the public traits, implemented and called as a program would.

use std::{fmt, sync::Arc};

use http::{HeaderMap, HeaderName, HeaderValue};
use sbi_common::{
    Problem, Request, Response,
    flow::Reason,
    headers::{HeaderError, HeaderMapExt, Inspected, SbiHeader},
    server::Handler,
};
use sbilab_nfs::ue::{Radio, UeCommand, UeOutcome};

/// Gives only the required items, so that no trait can gain one.
struct Own;

impl fmt::Display for Own {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        Ok(())
    }
}

impl Reason for Own {
    fn code(&self) -> &'static str {
        "own"
    }

    fn clause(&self) -> &'static str {
        ""
    }
}

impl Handler for Own {
    async fn handle(&self, _: &Request) -> Response {
        std::future::pending().await
    }
}

impl Radio for Own {
    async fn send(&self, _: &str, _: &UeCommand) -> Result<UeOutcome, Problem> {
        std::future::pending().await
    }
}

impl SbiHeader for Own {
    const NAME: HeaderName = HeaderName::from_static("own");

    fn inspect(_: &str) -> Result<Inspected<Self>, HeaderError> {
        unreachable!("nothing here is run")
    }
}

impl HeaderMapExt for Own {
    fn inspected<H: SbiHeader>(&self) -> Result<Option<Inspected<H>>, HeaderError> {
        Ok(None)
    }

    fn set_typed<H: SbiHeader>(&mut self, _: &H) {}

    fn append_typed<H: SbiHeader>(&mut self, _: &H) {}
}

constants! { Option<&'static str> = Own::JOINER, Own::DRAFT_NAME; }
implements! {
    HeaderMap: [HeaderMapExt];
    [H: Handler] Arc<H>: [Handler];
}
functions! {
    Own::parse(value: &str) -> Result<Own, HeaderError>;
    Own::to_value(this: &Own) -> Option<HeaderValue>;
    Own::typed[H: SbiHeader](this: &Own) -> Result<Option<H>, HeaderError> => [H];
    Reason::code(this: &dyn Reason) -> &'static str;
    Handler::handle(this: &impl Handler, request: &Request) -> impl Future<Output = Response> + Send;
}

// Hidden from the documentation, and used by the fuzzers.
mod hidden {
    use sbilab::check_lab_file;
    use sbilab_nrf::parse_discovery_query;
    use sbilab_sepp::fuzz_prins;
}
