//! The listener that faces our own PLMN: requests for other networks, and the telescopic mapping API.

use std::{
    fmt,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use http::{
    Method, StatusCode,
    header::{ALLOW, LOCATION},
};
use sbi_common::{
    Cause, Node, Problem, Request, Response, call,
    flow::Reason,
    headers::{HeaderMapExt, TargetApiRoot, name},
    ids::{ApiRoot, PlmnId},
    message,
    server::{Handler, vouch_for_sender},
};
use serde_json::json;

use crate::{
    content,
    edge::{Edge, Refusal, leads_to},
    handshake::RoamingAgreement,
    n32f,
    partner::{PartnerSepp, Partners},
    prins::refuse_index_in_content,
    request::{InterPlmnRequest, origin_of},
    telescopic::TelescopicMapping,
};

const MAPPING: &str = "/nsepp-telescopic/v1/mapping";

pub(crate) struct Outbound {
    pub(crate) node: Node,
    pub(crate) partners: Partners,
    pub(crate) edge: Arc<Edge>,
    pub(crate) mapping: Arc<TelescopicMapping>,
    /// Whether every response gets telescopic names, and not only the response to a request that used one.
    pub(crate) always_telescopic: bool,
    /// The networks that another SEPP of this PLMN serves.
    pub(crate) redirects: Vec<(PlmnId, ApiRoot)>,
}

impl Handler for Outbound {
    async fn handle(&self, request: &Request) -> Response {
        self.serve(request).await.unwrap_or_else(Response::from)
    }
}

/// The foreign NF that a request is for.
struct Target {
    api_root: ApiRoot,
    plmn: PlmnId,
    /// Whether the NF named it by a telescopic FQDN.
    telescopic: bool,
}

impl Outbound {
    async fn serve(&self, request: &Request) -> Result<Response, Problem> {
        let request = &*vouch_for_sender(self.node.config(), request)?;
        let Some(target) = self.target_of(request)? else {
            let path = request.uri().path().strip_prefix(self.node.api_root().prefix());
            return if path == Some(MAPPING) { self.map_fqdn(request) } else { Err(Refusal::NoTarget.raise()) };
        };
        if target.telescopic {
            call::decide(Routed::TelescopicTarget(target.api_root.clone()));
        }
        let Some(partner) = self.partners.iter().find(|partner| partner.agreement.serves(target.plmn)) else {
            return self.redirect(request, target.plmn);
        };
        Ok(self.node.relay_with(request, |request| self.forward(partner, target, request)).await)
    }

    /// A telescopic FQDN in the URI wins over the header (TS 29.500 6.1.4.3.3).
    fn target_of(&self, request: &Request) -> Result<Option<Target>, Problem> {
        let foreign = |api_root: ApiRoot, telescopic| {
            let plmn = api_root.plmn().filter(|plmn| !plmn.same_network(self.node.plmn()))?;
            Some(Target { api_root, plmn, telescopic })
        };
        if let Some(api_root) = self.unfold_host(request.uri().host().unwrap_or_default(), "")? {
            return Ok(foreign(api_root, true));
        }
        let Some(TargetApiRoot(given)) = request.headers().typed()? else {
            // Without TLS an NF can use its SEPP as a plain proxy.
            return Ok(origin_of(request.uri()).and_then(|origin| foreign(origin, false)));
        };
        Ok(match self.unfold_host(given.host(), given.prefix())? {
            Some(api_root) => foreign(api_root, true),
            None => foreign(given, false),
        })
    }

    /// The apiRoot that `host` and `prefix` stand for, if the host is a telescopic FQDN.
    fn unfold_host(&self, host: &str, prefix: &str) -> Result<Option<ApiRoot>, Problem> {
        let Some(label) = self.mapping.label_in(host) else { return Ok(None) };
        let api_root = self.mapping.origin(label).and_then(|origin| format!("{origin}{prefix}").parse().ok());
        api_root.map(Some).ok_or_else(|| Refusal::UnknownLabel(label.to_owned()).raise())
    }

    async fn forward(&self, partner: &Arc<PartnerSepp>, target: Target, request: Request) -> Result<Response, Problem> {
        let telescopic = target.telescopic || self.always_telescopic;
        let limit = self.node.config().limits.body_bytes;
        let context = partner.sending_context().await.map_err(Refusal::raise)?;
        let mut outbound = InterPlmnRequest::new(target.api_root, request);
        outbound.strip_proxy_parts(self.node.api_root().prefix());
        self.edge
            .check_outbound(outbound.request.headers_mut(), &context.capability.purposes)
            .map_err(Refusal::raise)?;
        if context.security.is_none() {
            let request = &outbound.request;
            refuse_index_in_content(request.headers(), request.body(), limit)
                .map_err(|why| Refusal::from(why).raise())?;
        }
        if telescopic {
            outbound.edit(|headers, body| content::decode(headers, body, limit))?;
            outbound.edit(|headers, body| self.mapping.unfold_message(headers, body));
        }

        let response = n32f::send(partner, &context, &outbound).await?;
        if points_elsewhere(&partner.agreement, &response) {
            partner.counts.refused.fetch_add(1, Relaxed);
            call::decide(Routed::Withheld);
            return Err(Problem::new(Cause::INBOUND_SERVER_ERROR, format!("the SEPP {}", Routed::Withheld)));
        }
        let (mut head, mut body) = response.into_parts();
        if telescopic {
            // Content in a coding that we do not know passes as it is.
            content::decode(&mut head.headers, &mut body, limit).ok();
            self.mapping.fold_message(&mut head.headers, &mut body);
        }
        Ok(Response::from_parts(head, body))
    }

    fn redirect(&self, request: &Request, plmn: PlmnId) -> Result<Response, Problem> {
        let other = self.redirects.iter().find(|(served, _)| served.same_network(plmn));
        let (_, sepp) = other.ok_or_else(|| Refusal::NoPartner(plmn).raise())?;
        call::decide(Routed::Redirected(plmn, sepp.clone()));
        let cause = Cause::SEPP_REDIRECTION;
        let mut response = message::json(cause.status(), &json!({ "cause": cause.name(), "targetSepp": sepp }));
        let location = format!("{sepp}{}", request.uri().path_and_query().map_or("/", |path| path.as_str()));
        response.headers_mut().extend(location.parse().ok().map(|location| (LOCATION, location)));
        Ok(response)
    }

    /// Nsepp_Telescopic_FQDN_Mapping (TS 29.573 5.4).
    fn map_fqdn(&self, request: &Request) -> Result<Response, Problem> {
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
                let label = origin.and_then(|origin| self.mapping.label(&origin)).ok_or_else(|| {
                    Problem::new(Cause::MANDATORY_QUERY_PARAM_INCORRECT, "foreign-fqdn is not a name in another PLMN")
                        .param("query foreign-fqdn", "not a foreign 3gppnetwork.org name")
                })?;
                json!({ "telescopicLabel": label, "seppDomain": self.node.config().fqdn })
            }
            (None, Some(label)) => {
                let unknown = || Problem::of_status(StatusCode::NOT_FOUND, "the label stands for no foreign FQDN");
                json!({ "foreignFqdn": self.mapping.origin(&label).ok_or_else(unknown)?.host() })
            }
            (None, None) => {
                return Err(Problem::new(
                    Cause::MANDATORY_QUERY_PARAM_MISSING,
                    "give foreign-fqdn or telescopic-label",
                )
                .param("query foreign-fqdn", "missing"));
            }
            (Some(_), Some(_)) => {
                return Err(Problem::new(
                    Cause::INVALID_QUERY_PARAM,
                    "give foreign-fqdn or telescopic-label, not both",
                )
                .param("query telescopic-label", "not allowed beside foreign-fqdn"));
            }
        };
        Ok(message::json(StatusCode::OK, &mapping))
    }
}

/// Whether a response would send our NF's next request, with its token, anywhere but to the partner.
fn points_elsewhere(agreement: &RoamingAgreement, response: &Response) -> bool {
    let is_stray = |uri: &str| (uri.contains("://") || uri.starts_with("//")) && !leads_to(agreement, uri);
    let names_a_proxy = || {
        let problem = Problem::from_response(response);
        problem.is(Cause::SCP_REDIRECTION) || problem.is(Cause::SEPP_REDIRECTION)
    };
    let mut uris = [LOCATION, name::TARGET_API_ROOT].into_iter().flat_map(|header| response.headers().get_all(header));
    uris.any(|uri| uri.to_str().map_or(true, is_stray)) || response.status().is_redirection() && names_a_proxy()
}

enum Routed {
    TelescopicTarget(ApiRoot),
    Redirected(PlmnId, ApiRoot),
    Withheld,
}

impl fmt::Display for Routed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TelescopicTarget(target) => write!(f, "read the telescopic FQDN as {target}"),
            Self::Redirected(plmn, sepp) => write!(f, "redirected the request to {sepp}, the SEPP for PLMN {plmn}"),
            Self::Withheld => f.write_str("withheld a response that points outside the partner's PLMN"),
        }
    }
}

impl Reason for Routed {
    fn code(&self) -> &'static str {
        match self {
            Self::TelescopicTarget(_) => "telescopic-target",
            Self::Redirected(..) => "sepp-redirection",
            Self::Withheld => "response-withheld",
        }
    }

    fn clause(&self) -> &'static str {
        match self {
            Self::TelescopicTarget(_) => "6.1.4.3.2",
            Self::Redirected(..) => "6.10.9.1",
            Self::Withheld => "6.1.4.3.1",
        }
    }
}
