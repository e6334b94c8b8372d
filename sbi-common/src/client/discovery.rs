use std::collections::BTreeMap;

use http::HeaderMap;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    Problem,
    config::NodeConfig,
    features::SupportedFeatures,
    headers::{DiscoveryParam, HeaderMapExt, RoutingBinding},
    ids::{NfInstanceId, NfSetId, NfType, PlmnId, Snssai, Supi},
};

/// What kind of producer a request is for: the discovery factors of TS 29.510 6.2.3.2.3.1.
///
/// ```
/// # use sbi_common::Discovery;
/// let smf = Discovery::service("nsmf-pdusession").dnn("internet").snssai(1.into());
/// assert_eq!(smf.get("target-nf-type"), Some("SMF"));
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Discovery(BTreeMap<String, String>);

impl Discovery {
    /// A producer of this service, of the type that its name implies.
    pub fn service(name: &str) -> Self {
        NfType::of_service(name).map(Self::nf_type).unwrap_or_default().with("service-names", name)
    }

    /// Any NF of a type.
    pub fn nf_type(nf_type: NfType) -> Self {
        Self::default().with("target-nf-type", nf_type)
    }

    /// Any query parameter, in the form that it has in a query before percent-encoding.
    #[must_use]
    pub fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.0.insert(name.to_owned(), value.to_string());
        self
    }

    /// One that serves this subscriber.
    #[must_use]
    pub fn supi(self, supi: &Supi) -> Self {
        self.with("supi", supi)
    }

    /// One in this network.
    #[must_use]
    pub fn plmn(self, plmn: PlmnId) -> Self {
        self.with("target-plmn-list", json!([plmn]))
    }

    /// One that serves this data network.
    #[must_use]
    pub fn dnn(self, dnn: &str) -> Self {
        self.with("dnn", dnn)
    }

    /// One that serves this slice.
    #[must_use]
    pub fn snssai(self, slice: Snssai) -> Self {
        self.with("snssais", json!([slice]))
    }

    /// This instance.
    #[must_use]
    pub fn instance(self, id: NfInstanceId) -> Self {
        self.with("target-nf-instance-id", id)
    }

    /// A member of this set.
    #[must_use]
    pub fn set(self, id: &NfSetId) -> Self {
        self.with("target-nf-set-id", id)
    }

    /// One whose service has these features (6.10.6).
    #[must_use]
    pub fn features(self, required: &SupportedFeatures) -> Self {
        self.with("required-features", required)
    }

    /// The value of a parameter.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// Writes the factors as `3gpp-Sbi-Discovery-*` headers, with those that describe the requester.
    pub(crate) fn write(&self, requester: &NodeConfig, headers: &mut HeaderMap) -> Result<(), Problem> {
        let own_plmn = json!([requester.plmn]).to_string();
        // A callback has no service name, and the Open5GS SCP refuses an NF type without one. The
        // bound set tells the type too.
        let bound_type = || headers.typed::<RoutingBinding>().ok()??.set?.nf_type();
        let is_type_implied = self.get("service-names").is_none() && bound_type().is_some();
        let mut put = |name: &str, value: &str| {
            let (name, value) = DiscoveryParam::new(name, value).to_field()?;
            headers.entry(name).or_insert(value);
            Ok::<_, Problem>(())
        };
        for (name, value) in &self.0 {
            match name.as_str() {
                "target-nf-type" if is_type_implied => continue,
                "target-plmn-list" if *value == own_plmn => continue,
                "target-plmn-list" => put("requester-plmn-list", &own_plmn)?,
                _ => {}
            }
            put(name, value)?;
        }
        if let Some(locality) = requester.profile.get("locality").and_then(|locality| locality.as_str()) {
            put("preferred-locality", locality)?;
        }
        put("requester-nf-type", requester.nf_type.as_str())?;
        put("requester-nf-instance-id", &requester.instance_id.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::headers::name;

    #[test]
    fn a_callback_bound_to_a_set_leaves_the_nf_type_to_the_binding() {
        let smf = NodeConfig::new("smf", NfType::SMF, "001-01".parse().unwrap());
        let to_set = "bl=nf-set; nfset=set001-region01.amfset.5gc.mnc001.mcc001";
        let to_instance = format!("bl=nf-instance; nfinst={}", smf.instance_id);
        for (discovery, binding, has_type) in [
            (Discovery::nf_type(NfType::AMF), to_set, false),
            (Discovery::nf_type(NfType::AMF), &to_instance, true),
            (Discovery::service("namf-comm"), to_set, true),
        ] {
            let mut headers = HeaderMap::from_iter([(name::ROUTING_BINDING, binding.parse().unwrap())]);
            discovery.write(&smf, &mut headers).unwrap();
            assert_eq!(headers.contains_key("3gpp-sbi-discovery-target-nf-type"), has_type, "{discovery:?}, {binding}");
        }
    }
}
