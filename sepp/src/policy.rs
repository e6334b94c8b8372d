//! What an operator agrees with a roaming partner, as a lab file writes it.

use std::{collections::BTreeMap, fmt, num::NonZeroU32, str::FromStr};

use http::HeaderName;
use sbi_common::ids::{ApiRoot, Priority};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What a request without 3gpp-Sbi-Interplmn-Purpose is for (TS 29.500 6.14.3).
pub(crate) const DEFAULT_PURPOSES: [&str; 2] = ["ROAMING", "INTER_PLMN_MOBILITY"];

/// The terms of one N32 relation.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
pub struct N32Policy {
    /// How N32-f may be protected, best first.
    pub security: Vec<Mechanism>,
    /// The JWE suites of PRINS, best first.
    pub suites: Vec<Suite>,
    /// The kinds of data that PRINS encrypts. Both SEPPs must list the same. Locations, keys, authentication
    /// material and tokens are encrypted even if they are not listed.
    pub encrypt: Vec<DataType>,
    /// More attributes, headers and query parameters that hold such data, by name.
    pub attributes: BTreeMap<String, DataType>,
    /// The values of 3gpp-Sbi-Interplmn-Purpose that are allowed.
    pub purposes: Vec<String>,
    /// The services that the partner may call, such as `nudm-sdm`; `oauth2` is the token endpoint and
    /// `callbacks` stands for notifications. All of them if absent.
    pub services: Option<Vec<String>>,
    /// How many requests a second the partner may send.
    pub rate: Option<NonZeroU32>,
    /// What the partner's message priorities become here.
    pub priorities: PriorityMap,
    /// After how many messages under one PRINS key a new context is negotiated.
    pub rekey_after: NonZeroU32,
    /// Another SEPP of this PLMN to which the partner's handshakes are redirected: its apiRoot, or an FQDN
    /// by which the partner is to discover it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub redirect: Option<String>,
}

/// Half of the sequence numbers, which leaves the other half for the time that rekeying takes.
const REKEY_AFTER: NonZeroU32 = NonZeroU32::new(1 << 31).unwrap();

impl Default for N32Policy {
    fn default() -> Self {
        Self {
            security: vec![Mechanism::Prins, Mechanism::Tls],
            suites: vec![Suite::A256Gcm, Suite::A128Gcm],
            encrypt: DataType::ALL.to_vec(),
            attributes: BTreeMap::new(),
            purposes: DEFAULT_PURPOSES.map(str::to_owned).to_vec(),
            services: None,
            rate: None,
            priorities: PriorityMap::default(),
            rekey_after: REKEY_AFTER,
            redirect: None,
        }
    }
}

impl N32Policy {
    /// Says what makes the policy unusable, if anything does.
    pub fn validate(&self) -> Result<(), String> {
        if self.security.is_empty() {
            return Err("`security` is empty: list prins, tls or both".to_owned());
        }
        if self.suites.is_empty() && self.security.contains(&Mechanism::Prins) {
            return Err("`suites` is empty: PRINS needs A128GCM, A256GCM or both".to_owned());
        }
        if self.purposes.is_empty() {
            return Err("`purposes` is empty: nothing could be forwarded".to_owned());
        }
        let is_enumerator = |text: &str| text.bytes().all(|byte| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'_'));
        if let Some(purpose) = self.purposes.iter().find(|purpose| purpose.is_empty() || !is_enumerator(purpose)) {
            return Err(format!("{purpose:?} is not an N32 purpose, such as ROAMING or SMS_INTERCONNECT"));
        }
        if self.rekey_after > REKEY_AFTER {
            return Err(format!("`rekey-after` may be {REKEY_AFTER} at most, or the counter could run out first"));
        }
        if let Some(redirect) = &self.redirect
            && self.redirection().is_none()
        {
            return Err(format!("`redirect` is {redirect:?}, which is neither an apiRoot nor an FQDN"));
        }
        Ok(())
    }

    /// `encrypt`, with the types that are encrypted in any case.
    pub(crate) fn encrypted_types(&self) -> Vec<DataType> {
        DataType::ALL
            .into_iter()
            .filter(|kind| self.encrypt.contains(kind) || DataType::ALWAYS.contains(kind))
            .collect()
    }

    pub(crate) fn redirection(&self) -> Option<Redirection> {
        let text = self.redirect.as_ref()?;
        if text.contains("://") {
            return text.parse().ok().map(Redirection::To);
        }
        is_fqdn(text).then(|| Redirection::Discover(text.clone()))
    }
}

/// The two ways to redirect a request on N32-c (TS 29.573 6.1.8).
pub(crate) enum Redirection {
    To(ApiRoot),
    Discover(String),
}

pub(crate) fn is_fqdn(text: &str) -> bool {
    let is_label =
        |label: &str| !label.is_empty() && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    text.len() <= 253 && text.trim_end_matches('.').split('.').all(is_label)
}

/// A way to protect N32-f (TS 33.501 13.5).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Mechanism {
    /// Each message is reformatted and protected with JOSE, so that an IPX can carry it.
    #[serde(alias = "PRINS")]
    Prins,
    /// Messages go as they are, over TLS from SEPP to SEPP.
    #[serde(alias = "TLS")]
    Tls,
}

impl Mechanism {
    /// The SecurityCapability of TS 29.573.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Prins => "PRINS",
            Self::Tls => "TLS",
        }
    }
}

/// A JWE content encryption algorithm (RFC 7518 5.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub enum Suite {
    /// AES-GCM with a 128-bit key.
    #[serde(rename = "A128GCM")]
    A128Gcm,
    /// AES-GCM with a 256-bit key.
    #[serde(rename = "A256GCM")]
    A256Gcm,
}

impl Suite {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::A128Gcm => "A128GCM",
            Self::A256Gcm => "A256GCM",
        }
    }
}

/// A kind of data that PRINS can encrypt (TS 33.501 13.2.3.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DataType {
    /// SUPI, SUCI, GPSI, PEI and the UE's addresses.
    UeId,
    /// Tracking areas, cells and coordinates.
    Location,
    /// Keys.
    KeyMaterial,
    /// Authentication vectors and responses.
    AuthenticationMaterial,
    /// Access tokens and client credentials assertions.
    AuthorizationToken,
    /// Whatever `attributes` gives this type.
    Other,
}

impl DataType {
    pub(crate) const ALL: [Self; 6] = [
        Self::UeId,
        Self::Location,
        Self::KeyMaterial,
        Self::AuthenticationMaterial,
        Self::AuthorizationToken,
        Self::Other,
    ];

    /// What is encrypted whatever the policy says (TS 33.501 5.9.3.3).
    pub(crate) const ALWAYS: [Self; 4] =
        [Self::Location, Self::KeyMaterial, Self::AuthenticationMaterial, Self::AuthorizationToken];

    /// The IeType of TS 29.573.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::UeId => "UEID",
            Self::Location => "LOCATION",
            Self::KeyMaterial => "KEY_MATERIAL",
            Self::AuthenticationMaterial => "AUTHENTICATION_MATERIAL",
            Self::AuthorizationToken => "AUTHORIZATION_TOKEN",
            Self::Other => "OTHER",
        }
    }
}

/// How a partner's 3gpp-Sbi-Message-Priority is translated (TS 29.500 6.8).
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
pub struct PriorityMap {
    /// Pairs of the partner's priority and ours, as in `[[2, 10], [24, 26]]`.
    pub map: Vec<(Priority, Priority)>,
    /// The most urgent priority that the partner gets where `map` is silent.
    pub highest: Option<Priority>,
}

impl PriorityMap {
    pub(crate) fn apply(&self, theirs: Priority) -> Priority {
        match self.map.iter().find(|(from, _)| *from == theirs) {
            Some((_, ours)) => *ours,
            None => self.highest.map_or(theirs, |highest| theirs.max(highest)),
        }
    }
}

/// A place in a message: `header:NAME`, or `body:` and a JSON pointer. In a modification policy, `*`
/// stands for any header or any one step of a pointer, and a pointer covers all that lies below it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String")]
#[non_exhaustive]
pub enum Ie {
    /// A header, by its lower-case name.
    Header(String),
    /// An attribute of the JSON content, by pointer.
    Body(String),
}

impl Ie {
    /// Whether this, read as a pattern, covers `place`.
    pub(crate) fn covers(&self, place: &Self) -> bool {
        match (self, place) {
            (Self::Header(pattern), Self::Header(name)) => pattern == "*" || pattern == name,
            (Self::Body(pattern), Self::Body(pointer)) => {
                let mut steps = pointer.split('/');
                pattern.split('/').all(|wanted| steps.next().is_some_and(|step| wanted == "*" || wanted == step))
            }
            _ => false,
        }
    }
}

impl FromStr for Ie {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(':').map(|(kind, place)| (kind, place.trim())) {
            Some(("header", name)) if name.parse::<HeaderName>().is_ok() => Ok(Self::Header(name.to_ascii_lowercase())),
            Some(("body", pointer)) if pointer.starts_with('/') => Ok(Self::Body(pointer.to_owned())),
            _ => Err(format!("{text:?} is neither header:NAME nor body:/json/pointer")),
        }
    }
}

impl TryFrom<String> for Ie {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Ie> for String {
    fn from(ie: Ie) -> Self {
        ie.to_string()
    }
}

impl fmt::Display for Ie {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Header(name) => write!(f, "header:{name}"),
            Self::Body(pointer) => write!(f, "body:{pointer}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn policy(json: serde_json::Value) -> N32Policy {
        serde_json::from_value(json).unwrap()
    }

    #[test]
    fn a_pointer_covers_what_lies_below_it_and_a_star_one_step() {
        let covers = |pattern: &str, place: &str| pattern.parse::<Ie>().unwrap().covers(&place.parse().unwrap());
        assert!(covers("body:/a", "body:/a/b"));
        assert!(covers("body:/a/*/c", "body:/a/7/c"));
        assert!(covers("header:X-Transit", "header:x-transit"));
        assert!(!covers("body:/a", "body:/ab"));
        assert!(!covers("body:/a/*/c", "body:/a/7"));
        assert!(!covers("header:*", "body:/a"));
    }

    #[test]
    fn a_listed_priority_is_translated_and_the_rest_are_capped() {
        let map = policy(json!({"priorities": {"map": [[1, 4]], "highest": 10}})).priorities;
        assert_eq!([1, 2, 24].map(|theirs| map.apply(Priority::new(theirs).unwrap()).get()), [4, 10, 24]);
    }

    #[test]
    fn a_policy_that_cannot_work_names_its_key() {
        assert_eq!(N32Policy::default().validate(), Ok(()));
        for key in ["security", "suites", "purposes"] {
            assert!(policy(json!({key: []})).validate().unwrap_err().contains(key));
        }
        assert!(policy(json!({"rekey-after": u32::MAX})).validate().unwrap_err().contains("rekey-after"));
        assert!(policy(json!({"purposes": ["roaming"]})).validate().unwrap_err().contains("roaming"));
        assert!(policy(json!({"redirect": "a b"})).validate().unwrap_err().contains("redirect"));
    }
}
