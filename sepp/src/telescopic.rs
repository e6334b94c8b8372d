//! Telescopic FQDNs (TS 29.500 6.1.4.3.2, TS 33.501 13.1.1.1): a foreign apiRoot folded into one label
//! under the SEPP's own name.
//!
//! NFs store these names in callbacks that outlive a SEPP's process, so a label spells out what it
//! stands for: `https://udm1.5gc.mnc001.mcc001.3gppnetwork.org:7777` is `udm1-5gc-mnc001-mcc001-p7777`.

use std::borrow::Cow;

use aws_lc_rs::digest;
use bytes::Bytes;
use hashlink::LruCache;
use http::{HeaderMap, HeaderValue, header::LOCATION};
use parking_lot::Mutex;
use sbi_common::{
    call,
    flow::Reason,
    headers::name::TARGET_API_ROOT,
    ids::{ApiRoot, PlmnId},
    message::header_text,
};

use crate::{
    content,
    json::{Json, Members},
};

const DOMAIN: &str = ".3gppnetwork.org";
const MAX_LABEL: usize = 63;

/// How many names that are too long to spell out are remembered by digest.
const MAX_REMEMBERED: usize = 4096;

pub(crate) struct TelescopicMapping {
    /// Where NFs reach this SEPP.
    own: ApiRoot,
    plmn: PlmnId,
    /// The SEPP's FQDN, after a dot.
    suffix: String,
    long_names: Mutex<LruCache<String, ApiRoot>>,
}

impl TelescopicMapping {
    pub(crate) fn new(own: ApiRoot, fqdn: &str, plmn: PlmnId) -> Self {
        let suffix = format!(".{}", fqdn.to_ascii_lowercase());
        Self { own, plmn, suffix, long_names: Mutex::new(LruCache::new(MAX_REMEMBERED)) }
    }

    /// The label of a foreign origin; other hosts have none.
    pub(crate) fn label(&self, origin: &ApiRoot) -> Option<String> {
        origin.plmn().filter(|plmn| !plmn.same_network(self.plmn))?;
        let name = origin.host().trim_end_matches('.').strip_suffix(DOMAIN)?;
        let mut label = spell(name);
        label.extend(origin.port().map(|port| format!("-p{port}")));
        label.push_str(if origin.is_tls() { "" } else { "-http" });
        if label.len() <= MAX_LABEL && read(&label).is_some_and(|read| read.as_str() == origin.origin()) {
            return Some(label);
        }
        let hash = digest::digest(&digest::SHA256, origin.origin().as_bytes());
        let label: String = hash.as_ref().iter().take(16).map(|byte| format!("{byte:02x}")).collect();
        self.long_names.lock().insert(label.clone(), origin.origin().parse().ok()?);
        Some(label)
    }

    /// The foreign origin that a label stands for.
    pub(crate) fn origin(&self, label: &str) -> Option<ApiRoot> {
        let label = label.to_ascii_lowercase();
        let origin = read(&label).or_else(|| self.long_names.lock().get(&label).cloned())?;
        origin.plmn().is_some_and(|plmn| !plmn.same_network(self.plmn)).then_some(origin)
    }

    /// What comes before the SEPP's name in `host`, if it is under that name.
    pub(crate) fn label_in<'a>(&self, host: &'a str) -> Option<&'a str> {
        let host = host.trim_end_matches('.');
        let (label, suffix) = host.split_at_checked(host.len().checked_sub(self.suffix.len())?)?;
        suffix.eq_ignore_ascii_case(&self.suffix).then_some(label)
    }

    /// `uri` with a telescopic authority, if it names a foreign host.
    pub(crate) fn fold_uri(&self, uri: &str) -> Option<String> {
        let (origin, rest) = split(uri)?;
        let port = self.own.port().map(|port| format!(":{port}")).unwrap_or_default();
        Some(format!("{}://{}{}{port}{rest}", self.scheme(), self.label(&origin)?, self.suffix))
    }

    /// `uri` as the foreign network knows it, if it has a telescopic authority.
    pub(crate) fn unfold_uri(&self, uri: &str) -> Option<String> {
        let (origin, rest) = split(uri)?;
        Some(format!("{}{rest}", self.origin(self.label_in(origin.host())?)?))
    }

    /// Gives a message that enters the PLMN telescopic names for all that is foreign.
    pub(crate) fn fold_message(&self, headers: &mut HeaderMap, body: &mut Bytes) {
        let headers_changed = rewrite_uri_headers(headers, |uri| self.fold_uri(uri));
        let body_changed = content::rewrite(headers, body, |json| self.fold(json));
        if headers_changed || body_changed {
            call::decide(Rewritten);
        }
    }

    /// Takes our telescopic names out of a message that leaves the PLMN.
    pub(crate) fn unfold_message(&self, headers: &mut HeaderMap, body: &mut Bytes) {
        rewrite_uri_headers(headers, |uri| self.unfold_uri(uri));
        content::rewrite(headers, body, |json| self.unfold(json));
    }

    /// Makes the foreign URIs and NF profiles of a document telescopic. Says whether it changed.
    pub(crate) fn fold(&self, json: &mut Json) -> bool {
        let profile = matches!(json, Json::Object(members) if members.contains_key("nfInstanceId"));
        let changed = match json {
            Json::Object(members) if profile => self.fold_profile(members),
            _ => replace_text(json, |text| self.fold_uri(text)),
        };
        json.children_mut().fold(changed, |changed, child| self.fold(child) | changed)
    }

    /// Restores the URIs of a document that is leaving the PLMN. Says whether it changed.
    pub(crate) fn unfold(&self, json: &mut Json) -> bool {
        let changed = replace_text(json, |text| self.unfold_uri(text));
        json.children_mut().fold(changed, |changed, child| self.unfold(child) | changed)
    }

    /// Gives a profile and each of its services a telescopic name, and the SEPP's scheme and port. IP
    /// addresses go, since they would lead around the SEPP.
    fn fold_profile(&self, profile: &mut Members) -> bool {
        let profile_fqdn = fqdn_of(profile);
        let mut changed = false;
        for list in ["nfServices", "nfServiceList"] {
            for service in profile.get_mut(list).into_iter().flat_map(Json::children_mut) {
                if let Json::Object(service) = service {
                    changed |= self.fold_service(service, profile_fqdn.as_deref()).is_some();
                }
            }
        }
        let origin = profile_fqdn.and_then(|fqdn| format!("https://{fqdn}").parse().ok());
        if origin.is_some_and(|origin| self.rename(profile, &origin).is_some()) {
            profile.remove("ipv4Addresses");
            profile.remove("ipv6Addresses");
            changed = true;
        }
        changed
    }

    fn fold_service(&self, service: &mut Members, profile_fqdn: Option<&str>) -> Option<()> {
        let fqdn = fqdn_of(service).or(profile_fqdn.map(str::to_owned))?;
        let scheme = service.get("scheme").and_then(Json::as_str).unwrap_or(Cow::Borrowed("https"));
        let origin = match service.get("ipEndPoints").and_then(|ends| ends.get("0")?.get("port")) {
            Some(port) => format!("{scheme}://{fqdn}:{}", port.to_text()),
            None => format!("{scheme}://{fqdn}"),
        };
        self.rename(service, &origin.parse().ok()?)?;
        service.replace("scheme".into(), Json::string(self.scheme()));
        let end_points = format!(r#"[{{"port":{}}}]"#, self.own.port_or_default());
        service.replace("ipEndPoints".into(), Json::Leaf(end_points.into()));
        Some(())
    }

    fn rename(&self, members: &mut Members, origin: &ApiRoot) -> Option<()> {
        let name = Json::string(&(self.label(origin)? + &self.suffix));
        if let Some(given) = members.get_mut("interPlmnFqdn") {
            *given = name.clone();
        }
        members.replace("fqdn".into(), name);
        Some(())
    }

    fn scheme(&self) -> &'static str {
        if self.own.is_tls() { "https" } else { "http" }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("replaced the foreign names in the message with telescopic FQDNs")]
struct Rewritten;

impl Reason for Rewritten {
    fn code(&self) -> &'static str {
        "telescopic-rewritten"
    }

    fn clause(&self) -> &'static str {
        "6.1.4.3.2"
    }
}

/// Says whether `change` gave a new value for any of the headers that hold a URI.
fn rewrite_uri_headers(headers: &mut HeaderMap, change: impl Fn(&str) -> Option<String>) -> bool {
    let mut changed = false;
    for header in [LOCATION, TARGET_API_ROOT] {
        let uri = header_text(headers, &header).and_then(&change);
        if let Some(uri) = uri.and_then(|uri| HeaderValue::try_from(uri).ok()) {
            headers.insert(header, uri);
            changed = true;
        }
    }
    changed
}

fn fqdn_of(members: &Members) -> Option<String> {
    ["interPlmnFqdn", "fqdn"].iter().find_map(|name| Some(members.get(*name)?.as_str()?.into_owned()))
}

fn replace_text(json: &mut Json, change: impl Fn(&str) -> Option<String>) -> bool {
    let changed = json.as_str().and_then(|text| change(&text));
    changed.map(|text| *json = Json::string(&text)).is_some()
}

/// The origin of an absolute URI, and the rest exactly as it is.
pub(crate) fn split(uri: &str) -> Option<(ApiRoot, &str)> {
    let (scheme, rest) = uri.split_once("://").filter(|(scheme, _)| scheme.len() <= "https".len())?;
    let (origin, rest) = uri.split_at(scheme.len() + 3 + rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    Some((origin.parse().ok()?, rest))
}

/// A dot becomes one hyphen, and a run of hyphens grows by one. No label of a host name starts or ends
/// with a hyphen, so the two cannot be confused.
fn spell(name: &str) -> String {
    let mut label = String::new();
    let mut previous = '.';
    for character in name.chars() {
        match character {
            '-' if previous != '-' => label.push_str("--"),
            '.' => label.push('-'),
            _ => label.push(character),
        }
        previous = character;
    }
    label
}

fn read(label: &str) -> Option<ApiRoot> {
    if !label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-') {
        return None;
    }
    let (label, scheme) = label.strip_suffix("-http").map_or((label, "https"), |rest| (rest, "http"));
    let with_port = label.rsplit_once("-p").and_then(|(rest, port)| Some((rest, port.parse::<u16>().ok()?)));
    let (label, port) = with_port.map_or((label, String::new()), |(rest, port)| (rest, format!(":{port}")));
    let mut name = String::new();
    for run in label.as_bytes().chunk_by(|left, right| (*left == b'-') == (*right == b'-')) {
        name.push_str(match run {
            b"-" => ".",
            [b'-', rest @ ..] => str::from_utf8(rest).ok()?,
            _ => str::from_utf8(run).ok()?,
        });
    }
    format!("{scheme}://{name}{DOMAIN}{port}").parse().ok().filter(|origin: &ApiRoot| origin.plmn().is_some())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;

    const SEPP: &str = "sepp.5gc.mnc070.mcc999.3gppnetwork.org";
    const UDM: &str = "udm1.5gc.mnc001.mcc001.3gppnetwork.org";

    fn mapping() -> TelescopicMapping {
        TelescopicMapping::new(format!("https://{SEPP}:8443").parse().unwrap(), SEPP, "999-70".parse().unwrap())
    }

    fn changed(document: &Value, change: impl Fn(&mut Json) -> bool) -> Value {
        let text = document.to_string();
        let mut json = Json::parse(text.as_bytes()).unwrap();
        assert!(change(&mut json));
        serde_json::from_str(&json.to_text()).unwrap()
    }

    #[test]
    fn a_name_given_out_before_a_restart_is_understood_after_it() {
        let uri = format!("http://{UDM}:7777/cb?x=1");
        let folded = mapping().fold_uri(&uri).unwrap();
        assert_eq!(folded, format!("https://udm1-5gc-mnc001-mcc001-p7777-http.{SEPP}:8443/cb?x=1"));
        assert_eq!(mapping().unfold_uri(&folded), Some(uri));
    }

    #[test]
    fn only_foreign_hosts_have_labels() {
        for uri in ["https://amf1.5gc.mnc070.mcc999.3gppnetwork.org/x", "https://example.com", "http://10.0.0.1", "x"] {
            assert_eq!(mapping().fold_uri(uri), None, "{uri}");
        }
        for label in ["amf1-5gc-mnc070-mcc999", "example-com", "", "a.b-mnc001-mcc001"] {
            assert_eq!(mapping().origin(label), None, "{label}");
        }
    }

    #[test]
    fn a_discovered_profile_leads_to_the_sepp_and_nowhere_else() {
        let service = json!({"scheme": "http", "ipEndPoints": [{"ipv4Address": "10.0.0.1", "port": 7777}]});
        let profile = json!({"nfInstanceId": "1", "fqdn": UDM, "ipv4Addresses": ["10.0.0.1"],
            "nfServices": [service], "nfServiceList": {"a": service}});
        let service = json!({"scheme": "https", "ipEndPoints": [{"port": 8443}],
            "fqdn": format!("udm1-5gc-mnc001-mcc001-p7777-http.{SEPP}")});
        let expected = json!({"nfInstanceId": "1", "fqdn": format!("udm1-5gc-mnc001-mcc001.{SEPP}"),
            "nfServices": [service], "nfServiceList": {"a": service}});
        let folded = changed(&json!({"nfInstances": [profile]}), |json| mapping().fold(json));
        assert_eq!(folded, json!({"nfInstances": [expected]}));
    }

    #[test]
    fn uris_in_a_document_are_folded_coming_in_and_restored_going_out() {
        let document = json!({"nfInstanceId": "1", "callbackReference": format!("https://{UDM}/cb"), "n": [1, UDM]});
        let folded = changed(&document, |json| mapping().fold(json));
        assert_eq!(folded["callbackReference"], format!("https://udm1-5gc-mnc001-mcc001.{SEPP}:8443/cb"));
        assert_eq!(changed(&folded, |json| mapping().unfold(json)), document);
    }

    proptest! {
        #![proptest_config(crate::tests::seeded(500))]

        #[test]
        fn every_foreign_origin_has_a_dns_label_that_leads_back_to_it(
            origin in r"https?://([a-p0-9_-]{1,30}\.){1,3}5gc\.mnc001\.mcc001\.3gppnetwork\.org(:[1-9][0-9]{0,3})?",
        ) {
            let mapping = mapping();
            let origin = origin.parse::<ApiRoot>().unwrap();
            let label = mapping.label(&origin).unwrap();
            prop_assert!(label.len() <= MAX_LABEL && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-'));
            prop_assert_eq!(mapping.origin(&label), Some(origin));
        }
    }
}
