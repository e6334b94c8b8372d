//! The identifiers of TS 23.003 and TS 29.571, each validated when it is made.

mod api_root;
mod nf;
mod plmn;
mod subscriber;

pub use api_root::ApiRoot;
pub use nf::{NfInstanceId, NfSetId, NfType, Priority};
pub use plmn::PlmnId;
pub use subscriber::{Snssai, Supi};

/// Text that is not the identifier it was meant to be.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not {expected}")]
pub struct InvalidId {
    text: String,
    expected: &'static str,
}

impl InvalidId {
    fn new(text: &str, expected: &'static str) -> Self {
        let text = text.chars().take(120).collect();
        Self { text, expected }
    }
}

/// Implements serde and JSON Schema for a type whose wire form is its `Display` and `FromStr`.
macro_rules! serde_as_text {
    ($type:ty) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                out.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                String::deserialize(input)?.parse().map_err(serde::de::Error::custom)
            }
        }

        impl schemars::JsonSchema for $type {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                schemars::json_schema!({ "type": "string" })
            }
        }
    };
}
use serde_as_text;

fn is_digits(text: &str, lengths: std::ops::RangeInclusive<usize>) -> bool {
    lengths.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_two_digit_mnc_is_kept_in_json_and_padded_in_names() {
        let plmn: PlmnId = "001-01".parse().unwrap();
        assert_eq!(serde_json::to_string(&plmn).unwrap(), r#"{"mcc":"001","mnc":"01"}"#);
        assert_eq!(plmn.domain(), "5gc.mnc001.mcc001.3gppnetwork.org");
        assert!("1-01".parse::<PlmnId>().is_err());
    }

    #[test]
    fn the_network_of_a_name_is_read_from_its_last_labels() {
        let plmn: PlmnId = "999-70".parse().unwrap();
        for host in ["udm1.5gc.mnc070.mcc999.3gppnetwork.org", "NRF.5GC.MNC70.MCC999.3GPPNETWORK.ORG."] {
            assert!(PlmnId::of_host(host).unwrap().same_network(plmn), "{host}");
        }
        assert_eq!(PlmnId::of_host("mnc070.mcc999.3gppnetwork.org.example.com"), None);
    }

    #[test]
    fn an_api_root_keeps_its_prefix_and_nothing_else() {
        let root: ApiRoot = "HTTPS://Example.com:8443/a/b/".parse().unwrap();
        assert_eq!((root.host(), root.port(), root.prefix()), ("example.com", Some(8443), "/a/b"));
        assert_eq!(root.to_string(), "https://example.com:8443/a/b");
        for bad in ["example.com", "ftp://a", "http://", "http://a?b", "http://u@a", "http://a:99999"] {
            assert!(bad.parse::<ApiRoot>().is_err(), "{bad}");
        }
    }

    #[test]
    fn a_uri_splits_at_its_api_name() {
        let (root, path) = ApiRoot::split("http://a:1/x/nudm-sdm/v2/imsi-1?q=/v1/").unwrap();
        assert_eq!((root.as_str(), path.as_str()), ("http://a:1/x", "/nudm-sdm/v2/imsi-1?q=/v1/"));
        assert_eq!(ApiRoot::split_authority("http://a:1").unwrap().1, "/");
    }

    #[test]
    fn the_reserved_slice_differentiator_means_none() {
        let slice: Snssai = serde_json::from_str(r#"{"sst":1,"sd":"FFffff"}"#).unwrap();
        assert_eq!(slice, "1".parse().unwrap());
        assert_eq!("1-00000A".parse::<Snssai>().unwrap().to_string(), "1-00000a");
    }
}
