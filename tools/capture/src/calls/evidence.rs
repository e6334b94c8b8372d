//! What hops show of the servers that got them and the clients that sent them.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, SocketAddr},
};

use sbi_types::{
    flow::Message,
    headers::{SbiHeader, UserAgent, Via},
    ids::{NfType, PlmnId},
};

use super::observed::{Observed, is_json};

const MAX_PER_SERVER: usize = 16;

/// An SCP or SEPP, as Via names it.
pub(super) type Proxy = (NfType, String);

pub(super) fn via(observed: &Observed) -> Vec<Option<Proxy>> {
    let fields = observed.hop.request.headers.iter().filter(|(name, _)| name == "via");
    let entries = fields.filter_map(|(_, value)| Via::parse(value).ok()).flat_map(|via| via.0);
    entries.map(|entry| entry.node().map(|(nf_type, fqdn)| (nf_type, fqdn.to_ascii_lowercase()))).collect()
}

/// One address and port that takes requests.
#[derive(Debug, Default)]
pub(super) struct Server {
    /// Whether a request to it was certainly SBI.
    pub(super) is_sbi: bool,
    /// Whether a request to it could have been, as a notification to a URI of any form could.
    pub(super) may_be_sbi: bool,
    pub(super) requests: u64,
    /// Of those, the ones with the headers of indirect communication.
    pub(super) routed: u64,
    /// Of those, the ones that it was seen to pass on, less those that an NRF may pass to another.
    pub(super) relayed: u64,
    /// How many requests it got for the APIs of each type of NF.
    pub(super) apis: BTreeMap<NfType, u64>,
    /// The host names by which it was addressed.
    pub(super) fqdns: BTreeSet<String>,
    /// What it calls itself in Via.
    pub(super) proxy: Option<Proxy>,
    /// The network that it speaks for on N32-c.
    pub(super) plmn: Option<PlmnId>,
}

impl Server {
    pub(super) fn add(&mut self, observed: &Observed) {
        let request = &observed.hop.request;
        let content_type = request.header("content-type").unwrap_or_default();
        let has_sbi_header = request.headers.iter().any(|(name, _)| name.starts_with("3gpp-sbi-"));
        let has_3gpp_part =
            || content_type.starts_with("multipart/") && memchr::memmem::find(&request.body, b"vnd.3gpp").is_some();
        self.is_sbi =
            self.is_sbi || observed.api().is_some() || has_sbi_header || observed.is_restored || has_3gpp_part();
        let has_json = |body: &[u8]| matches!(body.trim_ascii_start(), [b'{' | b'[', ..]);
        // A connection that began before the capture may show no path at all.
        let is_obscure = observed.provenance.lacks(crate::Part::Path) && observed.provenance.stream.is_some();
        self.is_sbi = self.is_sbi || is_obscure && (is_json(&request.body) || is_json(&observed.hop.response.body));
        self.may_be_sbi |= has_json(&request.body) || user_agent(observed).is_some();

        self.plmn = self.plmn.or_else(|| n32_network(observed, &observed.hop.response));
        self.requests += 1;
        self.routed += u64::from(observed.is_routed());
        if let Some(owner) =
            api_owner(observed).filter(|owner| self.apis.len() < MAX_PER_SERVER || self.apis.contains_key(owner))
        {
            *self.apis.entry(owner).or_default() += 1;
        }
        let host = observed.authority().split(':').next().unwrap_or_default();
        let is_name =
            host.len() <= 253 && !host.starts_with('[') && host.parse::<IpAddr>().is_err() && host != "localhost";
        if is_name && self.fqdns.len() < MAX_PER_SERVER && !self.fqdns.contains(host) {
            self.fqdns.insert(host.to_ascii_lowercase());
        }
    }

    /// What its traffic makes of it. `None` is also a proxy that is no part of 3GPP's architecture.
    pub(super) fn nf_type(&self) -> Option<NfType> {
        let is_called = |label: &str| self.fqdns.iter().any(|fqdn| fqdn.starts_with(label));
        let busiest = self.apis.iter().max_by_key(|(_, count)| **count).map(|(owner, _)| owner.clone());
        let is_mostly = |count: u64| count * 2 > self.requests;
        // Some NFs send the headers that are meant for an SCP to a producer too.
        let is_asked_to_route = is_mostly(self.routed) && (self.relayed > 0 || self.apis.len() > 1 || is_called("scp"));
        let is_proxy = is_asked_to_route || is_mostly(self.relayed);
        match &self.proxy {
            Some((nf_type, _)) => Some(nf_type.clone()),
            None if self.apis.contains_key(&NfType::SEPP) || is_called("sepp") => Some(NfType::SEPP),
            None if is_proxy => {
                (self.routed > 0 || self.apis.len() > 1 || busiest == Some(NfType::NRF)).then_some(NfType::SCP)
            }
            None => busiest,
        }
    }
}

fn n32_network(observed: &Observed, message: &Message) -> Option<PlmnId> {
    let body = (observed.api() == Some("n32c-handshake")).then(|| message.json())??;
    serde_json::from_value(body["plmnIdList"][0].clone()).ok()
}

/// The type of NF that serves a request's API.
fn api_owner(observed: &Observed) -> Option<NfType> {
    let api = observed.api()?;
    // `namf-callback` is an AMF's own, but `/nnrf-nfm/v1/nf-status-notify` is anybody's.
    let is_own = !observed.is_callback() || api.contains("callback") || api.contains("notif");
    if api.starts_with("n32") { Some(NfType::SEPP) } else { NfType::of_service(api).filter(|_| is_own) }
}

fn user_agent(observed: &Observed) -> Option<UserAgent> {
    UserAgent::parse(observed.hop.request.header("user-agent")?).ok().filter(|agent| agent.nf_type().is_some())
}

/// The only type of NF that TS 23.502 has make a request, for cores whose User-Agent names none.
fn usual_consumer(observed: &Observed) -> Option<NfType> {
    let path = observed.path();
    let has = |words: &[&str]| words.iter().any(|word| path.contains(word));
    Some(match observed.api()? {
        _ if observed.is_callback() => return None,
        "nausf-auth" | "npcf-am-policy-control" | "npcf-ue-policy-control" | "nnssf-nsselection" => NfType::AMF,
        "nsmf-pdusession" if has(&["/sm-contexts"]) => NfType::AMF,
        "nudm-sdm" | "nudm-uecm" if has(&["/am-data", "/nssai", "/smf-select", "/ue-context-in-smf", "/amf-"]) => {
            NfType::AMF
        }
        "nudm-sdm" | "nudm-uecm" if has(&["/sm-data", "/smf-registrations"]) => NfType::SMF,
        "npcf-smpolicycontrol" | "nsmf-pdusession" => NfType::SMF,
        "namf-comm"
            if has(&["/n1-n2-messages"]) && memchr::memmem::find(&observed.hop.request.body, b"\"SM\"").is_some() =>
        {
            NfType::SMF
        }
        "nudm-ueau" => NfType::AUSF,
        "nudr-dr" if has(&["/subscription-data"]) => NfType::UDM,
        "nudr-dr" if has(&["/policy-data"]) => NfType::PCF,
        "n32c-handshake" | "n32f-forward" => NfType::SEPP,
        _ => return None,
    })
}

/// The client of one connection. A connection is one process's, so what any of its requests shows
/// holds for all of them.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Client {
    pub(super) address: IpAddr,
    pub(super) server: SocketAddr,
    /// The last entry of Via, or an SCP's or SEPP's own User-Agent.
    pub(super) proxy: Option<Proxy>,
    /// The server whose requests it passes on.
    pub(super) relays_for: Option<SocketAddr>,
    /// The instance that it registers or says that it is.
    pub(super) instance: Option<String>,
    /// The type that it says that it is.
    pub(super) nf_type: Option<NfType>,
    /// Whether it gave several types, as only a proxy does.
    pub(super) speaks_for_others: bool,
    /// The type that usually makes its requests.
    pub(super) usual_type: Option<NfType>,
    /// The network that it speaks for on N32-c.
    pub(super) plmn: Option<PlmnId>,
}

impl Client {
    pub(super) fn new(observed: &Observed) -> Self {
        Self {
            address: observed.client.ip(),
            server: observed.server,
            proxy: None,
            relays_for: None,
            instance: None,
            nf_type: None,
            speaks_for_others: false,
            usual_type: None,
            plmn: None,
        }
    }

    /// `relays_for` is the server of the hop that this one passes on.
    pub(super) fn add(&mut self, observed: &Observed, relays_for: Option<SocketAddr>) {
        let mut via = via(observed);
        // A relayed request speaks of its first sender in everything but Via.
        if relays_for.is_some() || !via.is_empty() {
            self.relays_for = self.relays_for.or(relays_for);
            self.proxy = self.proxy.take().or(via.pop().flatten());
            return;
        }
        let agent = user_agent(observed);
        let asked_as = || observed.query("requester-nf-type")?.parse().ok();
        if let Some(nf_type) = agent.as_ref().and_then(UserAgent::nf_type).or_else(asked_as) {
            self.speaks_for_others |= *self.nf_type.get_or_insert_with(|| nf_type.clone()) != nf_type;
            let fqdn =
                agent.as_ref().filter(|agent| nf_type.is_proxy() && agent.instance().is_none()).and_then(UserAgent::id);
            self.proxy = self.proxy.take().or(fqdn.map(|fqdn| (nf_type, fqdn.to_ascii_lowercase())));
        }
        let claimed = || Some(agent.as_ref()?.instance()?.to_string());
        self.instance = self.instance.take().or_else(|| registrant(observed)).or_else(claimed);
        self.plmn = self.plmn.or_else(|| n32_network(observed, &observed.hop.request));
        self.usual_type = self.usual_type.take().or_else(|| usual_consumer(observed));
    }
}

/// The instance that a request registers, keeps alive or deregisters.
pub(super) fn registrant(observed: &Observed) -> Option<String> {
    let (collection, id) = observed.path().rsplit_once('/')?;
    let is_own =
        collection.ends_with("/nf-instances") && observed.api() == Some("nnrf-nfm") && observed.hop.method != "GET";
    (is_own && id.len() <= 64).then(|| id.to_ascii_lowercase())
}
