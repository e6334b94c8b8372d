//! What a SEPP checks of each request that leaves or enters its PLMN (TS 33.501 5.9.3.2), with no I/O.

mod network;
mod rate;
mod refusal;

use std::{borrow::Cow, sync::Arc};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use http::{HeaderMap, HeaderValue, Method, header::AUTHORIZATION};
use percent_encoding::{percent_decode, percent_decode_str};
pub(crate) use rate::RateLimit;
pub(crate) use refusal::Refusal;
use sbi_common::{
    Directory, NodeConfig, call,
    headers::{HeaderMapExt, InterplmnPurpose, MessagePriority, OriginatingNetworkId, SbiHeader, name},
    ids::{ApiRoot, NfType, PlmnId},
    message::{api_of, has_media_type},
};
use serde::Deserialize;

use crate::{
    content::Content, handshake::RoamingAgreement, json::Json, policy::DEFAULT_PURPOSES, request::InterPlmnRequest,
    telescopic,
};

/// This PLMN, as its SEPP guards it.
pub(crate) struct Edge {
    plmn: PlmnId,
    fqdn: String,
    directory: Arc<Directory>,
    scps: Vec<ApiRoot>,
    /// The 3gpp-Sbi-Originating-Network-Id of requests that leave without one.
    origin: Option<HeaderValue>,
}

impl Edge {
    pub(crate) fn new(config: &NodeConfig) -> Self {
        Self {
            plmn: config.plmn,
            fqdn: config.fqdn.to_ascii_lowercase(),
            directory: config.directory.clone(),
            scps: config.routing.scps.clone(),
            origin: OriginatingNetworkId::new(config.plmn).to_value(),
        }
    }

    /// Checks a request of our own PLMN, and says where it is from if it does not.
    pub(crate) fn check_outbound(&self, headers: &mut HeaderMap, purposes: &[String]) -> Result<(), Refusal> {
        match typed::<OriginatingNetworkId>(headers)? {
            Some(origin) if !origin.plmn.same_network(self.plmn) || origin.nid.is_some() => {
                return Err(Refusal::Origin(origin.plmn));
            }
            Some(_) => {}
            None => headers.extend(self.origin.clone().map(|origin| (name::ORIGINATING_NETWORK_ID, origin))),
        }
        check_purpose(headers, purposes)
    }

    /// Checks a partner's request, and adapts its headers to this PLMN.
    pub(crate) fn check_inbound(
        &self,
        inbound: &mut InterPlmnRequest,
        agreement: &RoamingAgreement,
        purposes: &[String],
    ) -> Result<(), Refusal> {
        self.check_target(&inbound.target)?;
        let path = match inbound.target.prefix() {
            "" => Cow::Borrowed(inbound.request.uri().path()),
            prefix => Cow::Owned(format!("{prefix}{}", inbound.request.uri().path())),
        };
        let service = service_of(&path, inbound.request.method())?;
        if agreement.policy.services.as_ref().is_some_and(|allowed| !allowed.iter().any(|name| name == service)) {
            return Err(Refusal::Service(service.to_owned()));
        }
        check_purpose(inbound.request.headers(), purposes)?;
        check_tokens(inbound.request.headers(), agreement)?;
        self.check_parameters(inbound, service, agreement)?;
        self.check_content(inbound, service, agreement)?;

        let headers = inbound.request.headers_mut();
        match (typed::<OriginatingNetworkId>(headers)?, agreement.plmns.first()) {
            (Some(origin), _) if !agreement.serves(origin.plmn) || origin.nid.is_some() => {
                return Err(Refusal::Origin(origin.plmn));
            }
            (None, Some(plmn)) if agreement.plmns.len() == 1 => headers.set_typed(&OriginatingNetworkId::new(*plmn)),
            // `src` says that the value is a guess (TS 29.500 5.2.3.2.15).
            (None, Some(plmn)) => {
                headers.set_typed(&OriginatingNetworkId::new(*plmn).inserted_by(NfType::SEPP, &self.fqdn));
            }
            _ => {}
        }
        // These would have our SCP and NFs call whatever address they hold.
        headers.remove(name::NRF_URI);
        headers.remove(name::NRF_URI_CALLBACK);
        // It belongs to N32-f alone (TS 29.573 5.3.3.3).
        headers.remove("3gpp-sbi-n32-handshake-id");
        // A priority means something only within one PLMN (TS 29.500 6.8).
        let theirs = typed::<MessagePriority>(headers)?.map(|priority| priority.0).unwrap_or_default();
        let ours = agreement.policy.priorities.apply(theirs);
        if ours != theirs {
            headers.set_typed(&MessagePriority(ours));
        }
        Ok(())
    }

    /// An NF of ours has a name in our domain that is not a proxy's. If the directory knows the name, no
    /// other port of that host will do; if not, the relay's allow-list has the last word.
    fn check_target(&self, target: &ApiRoot) -> Result<(), Refusal> {
        let host = target.host().trim_end_matches('.');
        let is_sepp = host.strip_suffix(&self.fqdn).is_some_and(|before| before.is_empty() || before.ends_with('.'));
        let is_scp = self.scps.iter().any(|scp| scp.host() == host);
        let is_listed = self
            .directory
            .find(host)
            .is_none_or(|entry| entry.fqdn == host && target.port().is_none_or(|port| port == entry.address.port()));
        if self.is_ours(target) && is_listed && !is_sepp && !is_scp {
            return Ok(());
        }
        Err(Refusal::ForeignTarget(target.origin().to_owned()))
    }

    fn is_ours(&self, root: &ApiRoot) -> bool {
        root.plmn().is_some_and(|plmn| plmn.same_network(self.plmn))
    }

    /// Our NRF and SCP act on these, wherever they come: in a query, a form or discovery headers.
    fn check_parameters(
        &self,
        inbound: &InterPlmnRequest,
        service: &str,
        agreement: &RoamingAgreement,
    ) -> Result<(), Refusal> {
        let request = &inbound.request;
        let is_form = has_media_type(request.headers(), "application/x-www-form-urlencoded");
        let query = form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
        let form = form_urlencoded::parse(if is_form { request.body() } else { &[] });
        // The UDM gives out the subscription that holds in the serving network that this names.
        for (name, value) in query.filter(|(name, _)| name == "plmn-id" && network::is_home_service(service)) {
            for plmn in plmns_in(&name, &value)?.into_iter().filter(|plmn| !agreement.serves(*plmn)) {
                // Open5GS's visited AMF names the subscriber's own network there.
                let what = "plmn-id names the home network, and not the serving one";
                if !plmn.same_network(self.plmn) || call::tolerate(what, "TS 29.503 6.1.3.5.3.1").is_err() {
                    return Err(Refusal::PlmnMismatch { what: "plmn-id", plmn });
                }
            }
        }
        let discovery = request.headers().iter().filter_map(|(header, value)| {
            let parameter = header.as_str().strip_prefix(name::DISCOVERY_PREFIX)?;
            Some((parameter.into(), percent_decode(value.as_bytes()).decode_utf8_lossy()))
        });
        query.chain(form).chain(discovery).try_for_each(|(name, value)| self.check_parameter(&name, &value, agreement))
    }

    fn check_parameter(&self, name: &str, value: &str, agreement: &RoamingAgreement) -> Result<(), Refusal> {
        match name {
            "target-plmn-list" | "targetPlmn"
                if plmns_in(name, value)?.iter().any(|it| !it.same_network(self.plmn)) =>
            {
                Err(Refusal::Transit("target PLMN"))
            }
            "requester-plmn-list" | "requesterPlmn" | "requesterPlmnList" | "reqPlmnList" => {
                let other = plmns_in(name, value)?.into_iter().find(|plmn| !agreement.serves(*plmn));
                other.map_or(Ok(()), |plmn| Err(Refusal::PlmnMismatch { what: "requester", plmn }))
            }
            "hnrf-uri" | "hnrfUri" | "hnrfAccessTokenUri" => {
                let ours = telescopic::split(value).is_some_and(|(origin, _)| self.check_target(&origin).is_ok());
                if ours { Ok(()) } else { Err(Refusal::Transit("home NRF URI")) }
            }
            _ => Ok(()),
        }
    }

    /// Our NFs will call a callback URI, so it must lead back to the partner (TS 29.500 6.1.4.3.1).
    fn check_content(
        &self,
        inbound: &InterPlmnRequest,
        service: &str,
        agreement: &RoamingAgreement,
    ) -> Result<(), Refusal> {
        let malformed = |error: &dyn std::fmt::Display| Refusal::Malformed(format!("its content is unsound: {error}"));
        let content = Content::of(inbound.request.headers(), inbound.request.body());
        let Some(content) = content.map_err(|error| malformed(&error))? else { return Ok(()) };
        let json = Json::parse(&content.json).map_err(|error| malformed(&error))?;
        network::check_serving_network(&json, service, self.plmn, agreement)?;
        if service == "nnrf-nfm" {
            // The NRF passes a subscription on to the PLMN that it names (TS 29.510 5.2.2.5.3).
            for (attribute, parameter) in
                [("plmnId", "targetPlmn"), ("reqPlmnList", "reqPlmnList"), ("hnrfUri", "hnrfUri")]
            {
                let Some(value) = json.get(attribute) else { continue };
                self.check_parameter(parameter, &value.as_str().unwrap_or_else(|| value.to_text().into()), agreement)?;
            }
        }
        let stray = json.find("", &mut |name, value| {
            let uri = value.as_str().filter(|text| is_callback(name) && text.contains("://"))?;
            (!leads_to(agreement, &uri)).then(|| name.to_owned())
        });
        stray.map_or(Ok(()), |name| Err(Refusal::Callback(name)))
    }
}

/// Whether an absolute URI names a host in one of the partner's PLMNs.
pub(crate) fn leads_to(agreement: &RoamingAgreement, uri: &str) -> bool {
    telescopic::split(uri).and_then(|(origin, _)| origin.plmn()).is_some_and(|plmn| agreement.serves(plmn))
}

fn is_callback(attribute: &str) -> bool {
    ["callback", "Callback", "notif", "Notif", "StatusUri"].iter().any(|word| attribute.contains(word))
        || matches!(attribute, "vsmfPduSessionUri" | "ismfPduSessionUri")
        // An SMF sends requests to these too.
        || matches!(attribute, "hSmfUri" | "additionalHsmfUri" | "smfUri" | "additionalSmfUri")
}

/// The name under which the policy's `services` allows a path. The path alone decides, since a partner
/// can put 3gpp-Sbi-Callback on anything.
fn service_of<'a>(path: &'a str, method: &Method) -> Result<&'a str, Refusal> {
    // What the check and an NF could read differently is refused: `..`, `//` and a spelt-out API name.
    let decoded = percent_decode_str(path).decode_utf8_lossy();
    let api = api_of(path);
    if decoded.split(['/', '\\']).any(|segment| matches!(segment, "." | ".."))
        || path.contains("//")
        || api_of(&decoded).map(|api| api.name) != api.map(|api| api.name)
    {
        return Err(Refusal::Malformed("its path is not in normal form".to_owned()));
    }
    Ok(match api.map(|api| api.name) {
        Some("nnrf-nfm") if decoded.contains("/nf-instances") && method != Method::GET => {
            return Err(Refusal::Service("registering in this PLMN's NRF".to_owned()));
        }
        Some(name) if !name.ends_with("-callback") => name,
        None if decoded.ends_with("/oauth2/token") => "oauth2",
        None if decoded.ends_with("/bootstrapping") => "bootstrapping",
        _ => "callbacks",
    })
}

fn check_purpose(headers: &HeaderMap, agreed: &[String]) -> Result<(), Refusal> {
    match typed::<InterplmnPurpose>(headers)? {
        Some(given) if agreed.contains(&given.purpose) => Ok(()),
        Some(given) => Err(Refusal::Purpose(given.purpose)),
        None if agreed.iter().any(|purpose| DEFAULT_PURPOSES.contains(&purpose.as_str())) => Ok(()),
        None => Err(Refusal::Purpose(DEFAULT_PURPOSES[0].to_owned())),
    }
}

/// A token must have been issued to a consumer of the partner's PLMN (TS 33.501 13.4.1.2.2). Whether it
/// is genuine is the producer's to judge.
fn check_tokens(headers: &HeaderMap, agreement: &RoamingAgreement) -> Result<(), Refusal> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Claims {
        consumer_plmn_id: Option<PlmnId>,
    }

    for token in headers.get_all(AUTHORIZATION) {
        let payload = token.as_bytes().split(|byte| *byte == b'.').nth(1);
        let claims = payload.and_then(|payload| BASE64_URL_SAFE_NO_PAD.decode(payload).ok());
        let plmn = claims.and_then(|claims| serde_json::from_slice::<Claims>(&claims).ok()?.consumer_plmn_id);
        match plmn {
            Some(plmn) if !agreement.serves(plmn) => return Err(Refusal::PlmnMismatch { what: "access token", plmn }),
            Some(_) => {}
            None => return Err(Refusal::TokenWithoutPlmn),
        }
    }
    Ok(())
}

/// A list of PLMN ids, or one alone, which is also how some NFs write a list.
fn plmns_in(name: &str, value: &str) -> Result<Vec<PlmnId>, Refusal> {
    serde_json::from_str(value)
        .or_else(|_| serde_json::from_str(&format!("[{value}]")))
        .map_err(|_| Refusal::Malformed(format!("its {name} is not a PLMN id or a list of them")))
}

fn typed<H: SbiHeader>(headers: &HeaderMap) -> Result<Option<H>, Refusal> {
    headers.typed().map_err(|error| Refusal::Malformed(error.to_string()))
}
