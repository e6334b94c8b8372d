//! The discovery factors that just compare names. One row here gives a factor its query parameter,
//! its matching, its place in the index and its explanation.

use sbi_common::{Problem, ids::NfSetId};

use crate::json::Attr;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Label {
    pub(crate) parameter: &'static str,
    pub(crate) attribute: &'static str,
    /// Whether the attribute is in the type's `…Info`, and not in the profile itself.
    pub(crate) in_info: bool,
    pub(crate) rule: Rule,
    spelling: Spelling,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rule {
    /// The NF lists one of the names asked for.
    Any,
    /// The same, but an NF that lists none serves all.
    AnyOrUnlisted,
    /// The NF lists all the names asked for.
    All,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Spelling {
    Exact,
    Hexadecimal,
    SetId,
}

macro_rules! labels {
    ($($name:ident: $parameter:literal, $attribute:literal, $in_info:literal, $rule:ident, $spelling:ident;)*) => {
        impl Label {
            $(pub(crate) const $name: &Self = &Self {
                parameter: $parameter,
                attribute: $attribute,
                in_info: $in_info,
                rule: Rule::$rule,
                spelling: Spelling::$spelling,
            };)*

            pub(crate) const ALL: &[&Self] = &[$(Self::$name),*];
        }
    };
}

labels! {
    SET: "target-nf-set-id", "nfSetIdList", false, Any, SetId;
    NSI: "nsi-list", "nsiList", false, AnyOrUnlisted, Exact;
    SCP_DOMAIN: "scp-domain-list", "scpDomains", false, All, Exact;
    SERVING_SCOPE: "serving-scope", "servingScope", false, All, Exact;
    GROUP: "group-id-list", "groupId", true, Any, Exact;
    ROUTING_INDICATOR: "routing-indicator", "routingIndicators", true, AnyOrUnlisted, Exact;
    AMF_SET: "amf-set-id", "amfSetId", true, Any, Hexadecimal;
    AMF_REGION: "amf-region-id", "amfRegionId", true, Any, Hexadecimal;
    SMF_SERVING_AREA: "smf-serving-area", "smfServingArea", true, AnyOrUnlisted, Exact;
    SESSION_TYPE: "pdu-session-types", "pduSessionTypes", true, AnyOrUnlisted, Exact;
    ACCESS_TYPE: "access-type", "accessType", true, AnyOrUnlisted, Exact;
    DATA_SET: "data-set", "supportedDataSets", true, AnyOrUnlisted, Exact;
    IP_DOMAIN: "ip-domain", "ipDomainList", true, AnyOrUnlisted, Exact;
    SERVED_SET: "served-nf-set-id", "servedNfSetIdList", true, Any, SetId;
}

impl Label {
    /// The one spelling under which equal names compare equal.
    pub(crate) fn canonical(&self, name: &str) -> String {
        match self.spelling {
            Spelling::Exact => name.to_owned(),
            Spelling::Hexadecimal => name.to_ascii_lowercase(),
            Spelling::SetId => name.parse::<NfSetId>().map_or_else(|_| name.to_owned(), |id| id.to_string()),
        }
    }
}

/// Names by label, as an NF lists them or a requester asks for them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Labels(pub(crate) Vec<(&'static Label, Vec<String>)>);

impl Labels {
    pub(super) fn read(owner: &Attr, in_info: bool) -> Result<Self, Problem> {
        let mut labels = Self::default();
        for label in Label::ALL.iter().filter(|label| label.in_info == in_info) {
            let Some(attr) = owner.get(label.attribute) else { continue };
            let is_single = label.attribute.ends_with("Id");
            labels.add(label, if is_single { vec![attr.text()?] } else { attr.parse()? });
        }
        Ok(labels)
    }

    pub(crate) fn add<'a>(&mut self, label: &'static Label, names: impl IntoIterator<Item = &'a str>) {
        let names: Vec<_> = names.into_iter().map(|name| label.canonical(name)).collect();
        if !names.is_empty() {
            self.0.push((label, names));
        }
    }

    pub(crate) fn get(&self, label: &Label) -> &[String] {
        self.0.iter().find(|(it, _)| it.parameter == label.parameter).map_or(&[], |(_, names)| names)
    }

    /// The first of the `wanted` labels of this level that is not satisfied.
    pub(crate) fn first_unmet(&self, wanted: &Self, in_info: bool) -> Option<&'static Label> {
        let satisfies = |label: &Label, names: &[String]| {
            let listed = self.get(label);
            match label.rule {
                Rule::AnyOrUnlisted if listed.is_empty() => true,
                Rule::Any | Rule::AnyOrUnlisted => names.iter().any(|name| listed.contains(name)),
                Rule::All => names.iter().all(|name| listed.contains(name)),
            }
        };
        let unmet = wanted.0.iter().find(|(label, names)| label.in_info == in_info && !satisfies(label, names));
        unmet.map(|(label, _)| *label)
    }
}
