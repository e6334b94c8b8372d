//! Where sensitive data is in a message: the placement mapping of TS 33.501 13.2.3.3.
//!
//! A list for each API would miss the next API, and the SUPI inside a Location or an error's detail.
//! So a value is known by the name that it stands under, or else by its own shape. The mappings that
//! were selected on N32-c add to that.

use std::collections::BTreeSet;

use percent_encoding::percent_decode_str;

use super::mapping::{ApiIeMapping, Direction, IeRules, Operation, Place};
use crate::policy::{DataType, N32Policy};

/// The fewest digits in a row that are taken for an IMSI or an IMEI.
const IDENTITY_DIGITS: usize = 14;

/// The prefixes of SUPI, SUCI, GPSI and PEI (TS 29.571 5.3.2), and of a 5G-GUTI in a path.
const IDENTITY_PREFIXES: [&[u8]; 10] =
    [b"imsi", b"nai", b"gci", b"gli", b"suci", b"msisdn", b"extid", b"imei", b"imeisv", b"guti"];

/// Names that hold, in every API, what TS 33.501 5.9.3.3 always encrypts. A partner that leaves one in clear is
/// refused, so this list is exact where `type_of_name` is generous.
const NEVER_IN_CLEAR: [&str; 25] = [
    "authorization",
    "access_token",
    "3gpp-sbi-access-token",
    "kausf",
    "kseaf",
    "kasme",
    "keyAmf",
    "ckPrime",
    "ikPrime",
    "rand",
    "autn",
    "auts",
    "xres",
    "resStar",
    "xresStar",
    "hxresStar",
    "eapPayload",
    "5gAuthData",
    "ncgi",
    "ecgi",
    "nrCellId",
    "eutraCellId",
    "tai",
    "locationEstimate",
    "civicAddress",
];

/// The content type of an SMS, which is always encrypted too.
const SMS: &str = "application/vnd.3gpp.sms";

/// A data-type encryption policy, ready to be asked.
#[derive(Clone)]
pub(crate) struct EncryptionPolicy {
    encrypted: Vec<DataType>,
    /// The same by their names on the wire, with any of the selected policy that we do not know.
    type_names: Vec<String>,
    /// The configured policy's own names whose type is encrypted.
    names: Vec<String>,
    /// The mappings of the selected policy.
    mappings: Vec<ApiIeMapping>,
    /// Whether the partner can rebuild a URI with encrypted parts (feature PSIU).
    pub(crate) can_encrypt_uris: bool,
}

impl EncryptionPolicy {
    pub(crate) fn new(configured: &N32Policy) -> Self {
        let mut policy = Self {
            encrypted: Vec::new(),
            type_names: Vec::new(),
            names: Vec::new(),
            mappings: Vec::new(),
            can_encrypt_uris: true,
        };
        policy.select(configured, &[], &[]);
        policy
    }

    /// Takes the policy that was selected on N32-c, which adds to the configured one.
    pub(crate) fn select(&mut self, configured: &N32Policy, types: &[String], mappings: &[ApiIeMapping]) {
        let own_types = configured.encrypted_types();
        self.type_names = own_types.iter().map(|kind| kind.name().to_owned()).collect();
        let further: BTreeSet<_> = types.iter().filter(|name| !self.type_names.contains(name)).cloned().collect();
        self.type_names.extend(further);
        self.encrypted = DataType::ALL.into_iter().filter(|kind| self.encrypts(kind.name())).collect();
        let names = configured.attributes.iter().filter(|(_, kind)| self.hides(**kind));
        self.names = names.map(|(name, _)| name.clone()).collect();
        self.mappings = mappings.to_vec();
    }

    /// The IeTypes that are encrypted.
    pub(crate) fn type_names(&self) -> &[String] {
        &self.type_names
    }

    fn encrypts(&self, ie_type: &str) -> bool {
        self.type_names.iter().any(|name| name == ie_type)
    }

    /// What the selected policy lists for one message.
    pub(super) fn rules(&self, operation: &Operation, direction: Direction) -> IeRules<'_> {
        IeRules::new(&self.mappings, operation, direction)
    }

    /// Whether the selected policy lists this place with a type that is encrypted.
    pub(super) fn lists_as_encrypted(&self, rules: &IeRules, place: Place) -> bool {
        rules.any(place, |info| self.encrypts(&info.ie_type))
    }

    /// Whether a partner must encrypt what is at this place.
    pub(super) fn demands_encryption(&self, rules: &IeRules, place: Place) -> bool {
        let is_never_in_clear = |name: &str| NEVER_IN_CLEAR.iter().any(|listed| listed.eq_ignore_ascii_case(name));
        self.lists_as_encrypted(rules, place)
            || match place {
                Place::Header(name) => is_never_in_clear(name),
                // The PLMN id in a TAI or a cell id says nothing of where the UE is.
                Place::Body(pointer) => !pointer.contains("/plmnId/") && pointer.split('/').any(is_never_in_clear),
                Place::Segment(_) | Place::Query(_) | Place::Binary(_) => false,
            }
    }

    /// Whether the selected policy wants what is at this place in clear. An IE that is listed only as
    /// modifiable is not, since the same attribute may hold a SUPI in another message.
    pub(super) fn demands_clear(&self, rules: &IeRules, place: Place) -> bool {
        let is_sensitive = || match place {
            Place::Query(name) | Place::Header(name) | Place::Body(name) => self.encrypted_type_of(name).is_some(),
            Place::Segment(_) | Place::Binary(_) => false,
        };
        rules.any(place, |info| !self.encrypts(&info.ie_type) && !info.is_modifiable_by_some())
            && !self.lists_as_encrypted(rules, place)
            && !is_sensitive()
    }

    /// A binary part may hold anything, so it is encrypted unless the selected policy lists it as clear.
    pub(super) fn hides_part(&self, rules: &IeRules, pointer: &str, content_type: &str) -> bool {
        content_type.to_ascii_lowercase().starts_with(SMS) || !self.demands_clear(rules, Place::Binary(pointer))
    }

    /// The encrypted type that a name, or some step of a pointer, is known to have.
    pub(crate) fn encrypted_type_of(&self, name_or_pointer: &str) -> Option<DataType> {
        name_or_pointer.split('/').filter_map(type_of_name).find(|kind| self.hides(*kind))
    }

    /// Whether the value of an attribute, header or query parameter of this name is encrypted.
    pub(super) fn hides_name(&self, name: &str) -> bool {
        type_of_name(name).is_some_and(|kind| self.hides(kind))
            || self.names.iter().any(|listed| listed.eq_ignore_ascii_case(name))
    }

    /// Whether this text is encrypted wherever it stands.
    pub(super) fn hides_text(&self, text: &str) -> bool {
        self.has_shape(text) || text.contains('%') && self.has_shape(&percent_decode_str(text).decode_utf8_lossy())
    }

    fn has_shape(&self, text: &str) -> bool {
        // Query parameters and discovery headers hold JSON as text.
        let holds_sensitive_json = || text.contains('"') && text.split('"').any(|piece| self.hides_name(piece));
        self.hides(DataType::UeId) && has_identity(text.as_bytes())
            || has_jwt(text)
            || has_callback_ticket(text)
            || holds_sensitive_json()
    }

    fn hides(&self, kind: DataType) -> bool {
        self.encrypted.contains(&kind)
    }
}

fn has_identity(text: &[u8]) -> bool {
    let mut digits = 0;
    text.iter().enumerate().any(|(at, byte)| {
        digits = if byte.is_ascii_digit() { digits + 1 } else { 0 };
        let follows = |prefix: &&[u8]| at >= prefix.len() && text[at - prefix.len()..at].eq_ignore_ascii_case(prefix);
        digits == IDENTITY_DIGITS || *byte == b'-' && IDENTITY_PREFIXES.iter().any(follows)
    })
}

/// The claims of a JWT follow a dot, and `{"` is `eyJ` in base64.
fn has_jwt(text: &str) -> bool {
    text.contains(".eyJ")
}

/// The ticket in one of our callback URIs authorizes its holder, as a token does.
fn has_callback_ticket(text: &str) -> bool {
    text.starts_with("cb.") || text.contains("/cb.")
}

/// Goes by a name's last words, so that `supi`, `unauthenticatedSupi` and `3gpp-sbi-discovery-supi`
/// are alike, as are `tai`, `tais` and `taiList`.
pub(super) fn type_of_name(name: &str) -> Option<DataType> {
    const LONGEST: usize = 32;
    let name = name.as_bytes();
    let tail = &name[name.len().saturating_sub(LONGEST)..];
    // The name in lower case without its separators, and a bit for each place in it where a word starts.
    let mut letters = [0; LONGEST];
    let mut length = 0;
    let mut word_starts = 1u64;
    for &byte in tail {
        if !byte.is_ascii_lowercase() {
            word_starts |= 1 << length;
        }
        if byte.is_ascii_alphanumeric() {
            letters[length] = byte.to_ascii_lowercase();
            length += 1;
        }
    }
    (0..length).filter(|at| word_starts & (1 << at) != 0).find_map(|at| {
        let words = &letters[at..length];
        [&b""[..], b"s", b"es", b"list"].into_iter().find_map(|plural| type_of_words(words.strip_suffix(plural)?))
    })
}

fn type_of_words(words: &[u8]) -> Option<DataType> {
    Some(match words {
        b"supi" | b"suci" | b"gpsi" | b"pei" | b"imsi" | b"msisdn" | b"guti" | b"ueid" | b"ueidentity"
        | b"correlationinfo" | b"ueipv4address" | b"ueipv6prefix" | b"ueipv6interfaceid" | b"ueipaddress"
        | b"ueipaddr" | b"ueipv4addr" | b"ueipv6addr" | b"uemacaddr" | b"staticipaddress" | b"chargingid" => {
            DataType::UeId
        }
        b"location" | b"locationinfo" | b"locationestimate" | b"tai" | b"tac" | b"ncgi" | b"ecgi" | b"cellid"
        | b"civicaddress" | b"geographicarea" | b"rannodeid" | b"pci" | b"lat" | b"lon" => DataType::Location,
        b"key" | b"kausf" | b"kseaf" | b"kamf" | b"keyamf" | b"kasme" | b"kakma" | b"kaf" | b"ck" | b"ik"
        | b"ckprime" | b"ikprime" | b"seafdata" | b"msk" | b"knrprose" | b"upuinfo" | b"maciausf" | b"maciue"
        | b"xmaciue" | b"securedpacket" => DataType::KeyMaterial,
        b"rand"
        | b"autn"
        | b"auts"
        | b"xres"
        | b"resstar"
        | b"xresstar"
        | b"hxresstar"
        | b"authdata"
        | b"authenticationvector"
        | b"akaav"
        | b"eapmessage"
        | b"eappayload" => DataType::AuthenticationMaterial,
        b"authorization" | b"token" | b"clientcredentials" => DataType::AuthorizationToken,
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_known_by_its_last_words_in_any_spelling() {
        for (name, kind) in [
            ("supi", Some(DataType::UeId)),
            ("supiOrSuci", Some(DataType::UeId)),
            ("gpsis", Some(DataType::UeId)),
            ("3gpp-sbi-discovery-supi", Some(DataType::UeId)),
            ("3gpp-sbi-correlation-info", Some(DataType::UeId)),
            ("addUeLocation", Some(DataType::Location)),
            ("taiList", Some(DataType::Location)),
            ("civicAddresses", Some(DataType::Location)),
            ("gRanNodeIds", Some(DataType::Location)),
            ("lat", Some(DataType::Location)),
            ("ueIpv4Addr", Some(DataType::UeId)),
            ("5gAuthData", Some(DataType::AuthenticationMaterial)),
            ("access_token", Some(DataType::AuthorizationToken)),
            ("3gpp-sbi-source-nf-client-credentials", Some(DataType::AuthorizationToken)),
            ("token_type", None),
            ("allocation", None),
            ("callback", None),
            ("dnn", None),
            ("", None),
        ] {
            assert_eq!(type_of_name(name), kind, "{name}");
        }
    }

    #[test]
    fn identities_and_tokens_are_found_inside_any_text() {
        let encryption = EncryptionPolicy::new(&N32Policy::default());
        for text in [
            "no subscriber IMSI-00101",
            "https://smf/sm-contexts/001010000000001-5",
            "imsi%2D1",
            "https://smf/callbacks/amfs/cb.AMF.001-01.c2VjcmV0",
            "5g-guti-00101cafe0000000001",
            "nai-someone@example.com",
            "Bearer eyJhbGciOiJFUzI1NiJ9.eyJzdWIiOiJ4In0.c2ln",
            "%7B%22tac%22%3A%22000001%22%7D",
        ] {
            assert!(encryption.hides_text(text), "{text}");
        }
        for text in ["internet", "54804518-4191-46b3-955c-123456789012", r#"[{"mcc":"001","mnc":"01"}]"#] {
            assert!(!encryption.hides_text(text), "{text}");
        }
    }

    #[test]
    fn identities_are_hidden_only_if_the_policy_lists_them_and_locations_always() {
        let attributes = [("dnn".to_owned(), DataType::Other), ("imei2".to_owned(), DataType::UeId)].into();
        let policy = N32Policy { encrypt: vec![DataType::Other], attributes, ..Default::default() };
        let encryption = EncryptionPolicy::new(&policy);
        assert_eq!(["tai", "DNN", "supi", "imei2"].map(|name| encryption.hides_name(name)), [true, true, false, false]);
        assert!(!encryption.hides_text("imsi-001010000000001"));
    }
}
