//! From a request's discovery headers to a query for the NRF (5.2.3.2.7, 6.10.3.2).

use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};
use http::{HeaderMap, HeaderName, header::USER_AGENT};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use crate::{
    Cause, Problem,
    config::NodeConfig,
    features::SupportedFeatures,
    headers::{DiscoveryParam, HeaderMapExt, NrfUri, RoutingBinding, UserAgent},
    ids::{ApiRoot, NfInstanceId, NfType, PlmnId},
    message::header_text,
    security::PeerCertificate,
};

/// All but the unreserved characters (5.2.10).
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const LONGEST_KEY: usize = 1024;
/// The largest search result that an NRF may be asked for, in kilo-octets. Its default of 124 is less
/// than one profile with a long list of tracking areas.
const LARGEST_RESULT: &str = "2000";
/// The discovery factors that narrow a token, with their names in an AccessTokenReq (6.10.11.2.1).
const TOKEN_FACTORS: [(&str, &str); 7] = [
    ("requester-nf-instance-fqdn", "requesterFqdn"),
    ("requester-snssais", "requesterSnssaiList"),
    ("requester-snpn-list", "requesterSnpnList"),
    ("snssais", "targetSnssaiList"),
    ("nsi-list", "targetNsiList"),
    ("target-nf-set-id", "targetNfSetId"),
    ("target-nf-service-set-id", "targetNfServiceSetId"),
];
const SUPI: HeaderName = HeaderName::from_static("3gpp-sbi-discovery-supi");

/// Everything in a request that bears on discovery, unparsed.
#[derive(Clone, Copy)]
pub(crate) struct DiscoveryFactors<'a> {
    pub headers: &'a HeaderMap,
    /// The API that the request is for; none for a callback.
    pub service: Option<&'a str>,
    pub binding: Option<&'a RoutingBinding>,
    /// The network of the target that the request names.
    pub plmn: Option<PlmnId>,
    /// The certificate of the consumer, if it is a proxy's direct peer.
    pub consumer: Option<&'a PeerCertificate>,
}

impl<'a> DiscoveryFactors<'a> {
    /// The factors of a discovery that no request is waiting for.
    pub(super) fn of_headers(headers: &'a HeaderMap) -> Self {
        Self { headers, service: None, binding: None, plmn: None, consumer: None }
    }

    /// What a cached result is filed under, made without parsing anything. It leaves out the SUPI.
    pub(super) fn key(&self) -> Vec<u8> {
        let mut key = Vec::with_capacity(256);
        let mut add = |part: &[u8]| {
            key.extend_from_slice(part);
            key.push(b'\n');
        };
        let mut fields: Vec<_> = self
            .headers
            .iter()
            .filter_map(|(name, value)| {
                let factor = name.as_str().strip_prefix("3gpp-sbi-")?;
                let factor = factor.strip_prefix("discovery-").or((factor == "nrf-uri").then_some("/nrf"))?;
                Some((factor, if factor == "supi" { &[][..] } else { value.as_bytes() }))
            })
            .collect();
        fields.sort_by_key(|&(factor, _)| factor);
        for (factor, value) in fields {
            add(factor.as_bytes());
            add(value);
        }
        add(self.service.unwrap_or_default().as_bytes());
        add(self.headers.get(USER_AGENT).map(|agent| agent.as_bytes()).unwrap_or_default());
        add(self.consumer.and_then(|consumer| consumer.fqdns.first()).map(String::as_bytes).unwrap_or_default());
        if let Some(binding) = self.binding {
            add(binding.set.as_ref().map_or("no set", |set| set.as_str()).as_bytes());
            add(binding.services.first().map(String::as_bytes).unwrap_or_default());
        }
        key.extend(self.plmn.iter().flat_map(|plmn| plmn.to_string().into_bytes()));
        key.extend(self.consumer.and_then(|consumer| consumer.instance_id).iter().flat_map(|id| id.as_bytes()));
        if key.len() > LONGEST_KEY { digest(&SHA256, &key).as_ref().to_vec() } else { key }
    }

    pub(super) fn supi(&self) -> Option<&str> {
        header_text(self.headers, SUPI).map(str::trim)
    }
}

/// A discovery query, completed from what else the request says.
#[derive(Debug, Clone)]
pub(crate) struct Query {
    parameters: Vec<(String, String)>,
    pub target_type: NfType,
    /// The service to call; none for a callback whose binding names none.
    pub service: Option<String>,
    /// The other network that the target is in.
    pub other_plmn: Option<PlmnId>,
    pub nrf: Option<NrfUri>,
    /// What the factors add to an access token request, by the names that they have there.
    pub token_factors: Arc<[(&'static str, String)]>,
}

impl Query {
    pub(crate) fn new(factors: &DiscoveryFactors<'_>, own: &NodeConfig) -> Result<Self, Problem> {
        let invalid = |name: &str, why: String| {
            Problem::new(Cause::INVALID_DISCOVERY_PARAM, format!("3gpp-Sbi-Discovery-{name}: {why}"))
                .param(format!("header 3gpp-Sbi-Discovery-{name}"), why)
        };
        let given = DiscoveryParam::all(factors.headers)?.into_iter().map(|param| (param.name, param.value));
        let mut query = Self {
            parameters: given.collect(),
            target_type: NfType::NRF,
            service: None,
            other_plmn: None,
            nrf: factors.headers.typed()?,
            token_factors: Arc::default(),
        };

        let first_named = query.get("service-names").and_then(|names| names.split(',').next()).map(str::trim);
        let bound = factors.binding.and_then(|binding| binding.services.first()).map(String::as_str);
        query.service = first_named.or(factors.service).or(bound).map(str::to_owned);
        query.target_type = match query.get("target-nf-type") {
            Some(given) => given.parse().map_err(|error| invalid("target-nf-type", format!("{error}")))?,
            None => {
                let set = factors
                    .binding
                    .and_then(|binding| binding.set.clone())
                    .or_else(|| query.get("target-nf-set-id")?.parse().ok());
                set.and_then(|set| set.nf_type()).or_else(|| NfType::of_service(query.service.as_deref()?)).ok_or_else(
                    || {
                        Problem::new(Cause::MANDATORY_IE_MISSING, "nothing in the request tells the target's NF type")
                            .param("header 3gpp-Sbi-Discovery-target-nf-type", "missing")
                    },
                )?
            }
        };
        let listed = query
            .get("target-plmn-list")
            .map(first_plmn)
            .transpose()
            .map_err(|why| invalid("target-plmn-list", why))?;
        query.other_plmn = listed.or(factors.plmn.map(with_usual_mnc)).filter(|plmn| !plmn.same_network(own.plmn));

        let agent = factors.headers.typed::<UserAgent>().ok().flatten();
        let certified = factors.consumer.and_then(|consumer| consumer.nf_types.first().cloned());
        let requester = certified.or_else(|| agent.as_ref()?.nf_type()).unwrap_or_else(|| own.nf_type.clone());
        query.fill("target-nf-type", query.target_type.to_string());
        query.fill("requester-nf-type", requester.to_string());
        if let Some(service) = query.service.clone() {
            query.fill("service-names", service);
        }
        if let Some(other_plmn) = query.other_plmn {
            query.fill("target-plmn-list", json!([other_plmn]).to_string());
            query.fill("requester-plmn-list", json!([own.plmn]).to_string());
        }
        if factors.binding.is_some() {
            // The binding says who may stand in for that instance.
            query.parameters.retain(|(name, _)| name != "target-nf-instance-id");
        }
        query.check_requester(factors.consumer)?;
        let in_token = |(factor, field): &(&str, &'static str)| Some((*field, query.get(factor)?.to_owned()));
        query.token_factors = TOKEN_FACTORS.iter().filter_map(in_token).collect();
        Ok(query)
    }

    /// A consumer cannot ask a proxy to discover, or to get a token, in another's name.
    fn check_requester(&self, consumer: Option<&PeerCertificate>) -> Result<(), Problem> {
        let Some(consumer) = consumer else { return Ok(()) };
        let is_own_type =
            |claimed: &str| consumer.nf_types.is_empty() || consumer.nf_types.iter().any(|own| own.as_str() == claimed);
        let wrong = if !self.get("requester-nf-type").is_none_or(is_own_type) {
            "requester-nf-type"
        } else if self.get("requester-nf-instance-id").is_some() && self.requester_id() != consumer.instance_id {
            "requester-nf-instance-id"
        } else {
            return Ok(());
        };
        Err(Problem::of_status(http::StatusCode::FORBIDDEN, format!("{wrong} contradicts the client certificate"))
            .param(format!("header 3gpp-Sbi-Discovery-{wrong}"), "not the client certificate's"))
    }

    fn fill(&mut self, name: &str, value: String) {
        if self.get(name).is_none() {
            self.parameters.push((name.to_owned(), value));
        }
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.parameters.iter().find(|(given, _)| given == name).map(|(_, value)| value.as_str())
    }

    pub(crate) fn requester_id(&self) -> Option<NfInstanceId> {
        self.get("requester-nf-instance-id")?.parse().ok()
    }

    /// Those of the service to call, which come first in the list.
    pub(crate) fn required_features(&self) -> Option<SupportedFeatures> {
        SupportedFeatures::parse(self.get("required-features")?.split(',').next()?.trim()).ok()
    }

    /// The apiRoot of the NRF that the consumer named for one of its services.
    pub(crate) fn named_nrf(&self, service: impl Fn(&NrfUri) -> &Option<String>) -> Result<Option<ApiRoot>, Problem> {
        let Some(uri) = self.nrf.as_ref().and_then(|nrf| service(nrf).as_deref()) else { return Ok(None) };
        let (root, path) = ApiRoot::split(uri).map_err(|error| {
            Problem::new(Cause::OPTIONAL_IE_INCORRECT, error.to_string()).param("header 3gpp-Sbi-Nrf-Uri", "not a URI")
        })?;
        let prefix = path.path().split_once("/oauth2").map_or("", |(prefix, _)| prefix);
        Ok(format!("{root}{prefix}").parse().ok())
    }

    /// The parameters for an error's detail, less the subscriber's identity.
    pub(super) fn summary(&self) -> String {
        let is_telling = |name: &str| !matches!(name, "supi" | "gpsi" | "requester-nf-instance-id");
        let told = self.parameters.iter().filter(|(name, _)| is_telling(name));
        told.map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(", ").chars().take(400).collect()
    }

    pub(super) fn path(&self) -> String {
        let encode = |text: &str| utf8_percent_encode(text, ESCAPED).to_string();
        let parameter = |(name, value): &(String, String)| match value.starts_with(['[', '{']) {
            true => format!("{}={}", encode(name), encode(value)),
            false => format!(
                "{}={}",
                encode(name),
                value.split(',').map(|item| encode(item.trim())).collect::<Vec<_>>().join(",")
            ),
        };
        let mut parameters: Vec<_> = self.parameters.iter().map(parameter).collect();
        if self.get("max-payload-size").or(self.get("max-payload-size-ext")).is_none() {
            parameters.push(format!("max-payload-size={LARGEST_RESULT}"));
        }
        format!("/nnrf-disc/v1/nf-instances?{}", parameters.join("&"))
    }
}

fn first_plmn(list: &str) -> Result<PlmnId, String> {
    let list: Value = serde_json::from_str(list).map_err(|error| error.to_string())?;
    serde_json::from_value(list.get(0).unwrap_or(&list).clone()).map_err(|error| error.to_string())
}

/// An FQDN pads the MNC to three digits; where that can be padding, it nearly always is.
fn with_usual_mnc(plmn: PlmnId) -> PlmnId {
    plmn.mnc().strip_prefix('0').and_then(|mnc| PlmnId::new(&plmn.mcc(), mnc).ok()).unwrap_or(plmn)
}
