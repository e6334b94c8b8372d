//! The listener that faces our own PLMN: requests for other networks, and the telescopic mapping API.

use std::{
    fmt,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use bytes::Bytes;
use http::{
    HeaderMap, HeaderValue, Method, StatusCode,
    header::{ALLOW, LOCATION},
};
use sbi_common::{
    Cause, Problem, Request, Response, call,
    flow::Reason,
    headers::{HeaderMapExt, TargetApiRoot, name},
    ids::{ApiRoot, PlmnId},
    message::{self, header_text},
    server::Handler,
};
use serde_json::json;

use crate::{
    Addressed, Addressing, content,
    edge::{Refusal, leads_to},
    relation::Relation,
    sepp::Sepp,
};

const MAPPING: &str = "/nsepp-telescopic/v1/mapping";

pub(crate) struct Outbound(pub(crate) Arc<Sepp>);

impl Handler for Outbound {
    async fn handle(&self, request: &Request) -> Response {
        self.0.send_out(request).await.unwrap_or_else(Response::from)
    }
}

/// The foreign NF that a request is for.
struct Target {
    api_root: ApiRoot,
    plmn: PlmnId,
    /// Whether the NF named it by a telescopic FQDN.
    telescopic: bool,
}

impl Sepp {
    async fn send_out(&self, request: &Request) -> Result<Response, Problem> {
        let Some(target) = self.target_of(request)? else {
            let path = request.uri().path().strip_prefix(self.node.api_root().prefix());
            return if path == Some(MAPPING) { self.mapping(request) } else { Err(Refusal::NoTarget.raise()) };
        };
        if target.telescopic {
            call::decide(Steered::Unfolded(target.api_root.clone()));
        }
        let Some(relation) = self.relations.iter().find(|relation| relation.terms.stands_for(target.plmn)) else {
            return self.redirect(request, target.plmn);
        };
        Ok(self.node.relay_with(request, |request| self.forward(relation, target, request)).await)
    }

    /// A telescopic FQDN in the URI wins over the header (TS 29.500 6.1.4.3.3).
    fn target_of(&self, request: &Request) -> Result<Option<Target>, Problem> {
        let uri = request.uri();
        let unfold = |host: &str, prefix: &str| {
            let label = self.telescope.label_in(host)?;
            let api_root = self.telescope.origin(label).and_then(|origin| format!("{origin}{prefix}").parse().ok());
            Some(api_root.ok_or_else(|| Refusal::UnknownLabel(label.to_owned()).raise()))
        };
        let (api_root, telescopic) = if let Some(api_root) = uri.host().and_then(|host| unfold(host, "")) {
            (Some(api_root?), true)
        } else if let Some(TargetApiRoot(given)) = request.headers().typed()? {
            unfold(given.host(), given.prefix()).transpose()?.map_or((Some(given), false), |it| (Some(it), true))
        } else {
            // Without TLS an NF can use its SEPP as a plain proxy.
            (
                uri.scheme().zip(uri.authority()).and_then(|(scheme, host)| format!("{scheme}://{host}").parse().ok()),
                false,
            )
        };
        Ok(api_root.and_then(|api_root: ApiRoot| {
            let plmn = api_root.plmn().filter(|plmn| !plmn.same_network(self.node.plmn()))?;
            Some(Target { api_root, plmn, telescopic })
        }))
    }

    async fn forward(&self, relation: &Arc<Relation>, target: Target, request: Request) -> Result<Response, Problem> {
        let telescopic = target.telescopic || self.addressing == Addressing::Telescopic;
        let limit = self.node.config().limits.body_bytes;
        let context = relation.live().map_err(Refusal::raise)?;
        let mut addressed = Addressed::new(target.api_root, request);
        addressed.leave_proxy(self.node.api_root().prefix());
        self.edge.let_out(addressed.request.headers_mut(), &context.agreement.purposes).map_err(Refusal::raise)?;
        if telescopic || context.session.is_some() {
            addressed.change(|headers, body| content::decode(headers, body, limit))?;
        }
        if telescopic {
            addressed.change(|headers, body| self.unfold(headers, body));
        }

        let response = relation.send(&context, &addressed).await?;
        if leads_astray(relation, &response) {
            relation.counts.refused.fetch_add(1, Relaxed);
            call::decide(Steered::Astray);
            return Err(Problem::new(Cause::INBOUND_SERVER_ERROR, format!("the SEPP {}", Steered::Astray)));
        }
        let (mut head, mut body) = response.into_parts();
        if telescopic {
            // Content in a coding that we do not know passes as it is.
            content::decode(&mut head.headers, &mut body, limit).ok();
            self.fold(&mut head.headers, &mut body);
        }
        Ok(Response::from_parts(head, body))
    }

    /// Gives a message that enters the PLMN telescopic names for all that is foreign.
    pub(crate) fn fold(&self, headers: &mut HeaderMap, body: &mut Bytes) {
        let changed = rewrite_uris(headers, |uri| self.telescope.fold_uri(uri));
        if content::rewrite(headers, body, |json| self.telescope.fold(json)) || changed {
            call::decide(Steered::Folded);
        }
    }

    /// Takes our telescopic names out of a message that leaves the PLMN.
    pub(crate) fn unfold(&self, headers: &mut HeaderMap, body: &mut Bytes) {
        rewrite_uris(headers, |uri| self.telescope.unfold_uri(uri));
        content::rewrite(headers, body, |json| self.telescope.unfold(json));
    }

    fn redirect(&self, request: &Request, plmn: PlmnId) -> Result<Response, Problem> {
        let other = self.redirects.iter().find(|(served, _)| served.same_network(plmn));
        let (_, sepp) = other.ok_or_else(|| Refusal::NoPartner(plmn).raise())?;
        call::decide(Steered::Redirected(plmn, sepp.clone()));
        let cause = Cause::SEPP_REDIRECTION;
        let mut response = message::json(cause.status(), &json!({ "cause": cause.name(), "targetSepp": sepp }));
        let location = format!("{sepp}{}", request.uri().path_and_query().map_or("/", |path| path.as_str()));
        response.headers_mut().extend(location.parse().ok().map(|location| (LOCATION, location)));
        Ok(response)
    }

    /// Nsepp_Telescopic_FQDN_Mapping (TS 29.573 5.4).
    fn mapping(&self, request: &Request) -> Result<Response, Problem> {
        if request.method() != Method::GET {
            return Err(
                Problem::of_status(StatusCode::METHOD_NOT_ALLOWED, "the mapping is read-only").header(ALLOW, "GET")
            );
        }
        let query = form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
        let parameter = |wanted| { query }.find(|(name, _)| name == wanted).map(|(_, value)| value);
        let mapping = match (parameter("foreign-fqdn"), parameter("telescopic-label")) {
            (Some(fqdn), None) => {
                let origin =
                    format!("https://{fqdn}").parse().ok().filter(|it: &ApiRoot| it.host().len() == fqdn.len());
                let label = origin.and_then(|origin| self.telescope.label(&origin)).ok_or_else(|| {
                    Problem::new(Cause::MANDATORY_QUERY_PARAM_INCORRECT, "foreign-fqdn is not a name in another PLMN")
                        .param("query foreign-fqdn", "not a foreign 3gppnetwork.org name")
                })?;
                json!({ "telescopicLabel": label, "seppDomain": self.node.config().fqdn })
            }
            (None, Some(label)) => {
                let unknown = || Problem::of_status(StatusCode::NOT_FOUND, "the label stands for no foreign FQDN");
                json!({ "foreignFqdn": self.telescope.origin(&label).ok_or_else(unknown)?.host() })
            }
            (None, None) => {
                return Err(Problem::new(
                    Cause::MANDATORY_QUERY_PARAM_MISSING,
                    "give foreign-fqdn or telescopic-label",
                ));
            }
            (Some(_), Some(_)) => {
                return Err(Problem::new(
                    Cause::INVALID_QUERY_PARAM,
                    "give foreign-fqdn or telescopic-label, not both",
                ));
            }
        };
        Ok(message::json(StatusCode::OK, &mapping))
    }
}

/// Whether a response would send our NF's next request, with its token, anywhere but to the partner.
fn leads_astray(relation: &Relation, response: &Response) -> bool {
    let is_stray = |uri: &str| (uri.contains("://") || uri.starts_with("//")) && !leads_to(&relation.terms, uri);
    let names_a_proxy = || {
        let problem = Problem::from_response(response);
        problem.is(Cause::SCP_REDIRECTION) || problem.is(Cause::SEPP_REDIRECTION)
    };
    let uris = [LOCATION, name::TARGET_API_ROOT].into_iter().flat_map(|header| response.headers().get_all(header));
    { uris }.any(|uri| uri.to_str().map_or(true, is_stray)) || response.status().is_redirection() && names_a_proxy()
}

fn rewrite_uris(headers: &mut HeaderMap, change: impl Fn(&str) -> Option<String>) -> bool {
    let mut changed = false;
    for header in [LOCATION, name::TARGET_API_ROOT] {
        if let Some(uri) =
            header_text(headers, &header).and_then(&change).and_then(|uri| HeaderValue::try_from(uri).ok())
        {
            headers.insert(header, uri);
            changed = true;
        }
    }
    changed
}

enum Steered {
    Unfolded(ApiRoot),
    Folded,
    Redirected(PlmnId, ApiRoot),
    Astray,
}

impl fmt::Display for Steered {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unfolded(target) => write!(f, "read the telescopic FQDN as {target}"),
            Self::Folded => f.write_str("replaced the foreign names in the message with telescopic FQDNs"),
            Self::Redirected(plmn, sepp) => write!(f, "redirected the request to {sepp}, the SEPP for PLMN {plmn}"),
            Self::Astray => f.write_str("withheld a response that points outside the partner's PLMN"),
        }
    }
}

impl Reason for Steered {
    fn code(&self) -> &'static str {
        match self {
            Self::Unfolded(_) => "telescopic-target",
            Self::Folded => "telescopic-rewritten",
            Self::Redirected(..) => "sepp-redirection",
            Self::Astray => "response-withheld",
        }
    }

    fn clause(&self) -> &'static str {
        match self {
            Self::Unfolded(_) | Self::Folded => "6.1.4.3.2",
            Self::Redirected(..) => "6.10.9.1",
            Self::Astray => "6.1.4.3.1",
        }
    }
}
