//! Which NFs a subscription is about (TS 29.510 6.1.6.2.35).

use std::fmt;

use sbi_common::{
    Problem,
    ids::{NfInstanceId, NfType, Snssai},
};

use crate::{
    json::Attr,
    profile::{Guami, Label, Labels, Profile, Tai, are_equivalent_service_sets, joined},
};

/// Any SubscrCond that we support, as its criteria. An empty list is no criterion.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Condition {
    pub(crate) instances: Vec<NfInstanceId>,
    nf_types: Vec<NfType>,
    services: Vec<String>,
    service_set: Option<String>,
    scp_domains: Vec<String>,
    labels: Labels,
    guamis: Vec<Guami>,
    slices: Vec<Snssai>,
    tais: Vec<Tai>,
}

impl Condition {
    pub(super) fn read(attr: &Attr) -> Result<Self, Problem> {
        let attr = attr.object()?;
        let mut condition = Self {
            instances: attr.list("nfInstanceIdList")?,
            nf_types: attr.list("nfTypeList")?,
            services: attr.list("serviceNameList")?,
            service_set: attr.optional("nfServiceSetId")?.map(str::to_ascii_lowercase),
            scp_domains: attr.list("scpDomains")?,
            labels: Labels::default(),
            guamis: attr.each("guamiList", Guami::read)?,
            slices: attr.list("snssaiList")?,
            tais: attr.each("taiList", Tai::read)?,
        };
        condition.instances.extend(attr.optional::<NfInstanceId>("nfInstanceId")?);
        condition.nf_types.extend(attr.optional("nfType")?);
        condition.services.extend(attr.optional("serviceName")?);
        for (label, name) in [
            (Label::SET, "nfSetId"),
            (Label::GROUP, "nfGroupId"),
            (Label::AMF_SET, "amfSetId"),
            (Label::AMF_REGION, "amfRegionId"),
        ] {
            condition.labels.add(label, attr.optional::<&str>(name)?);
        }
        for (label, name) in
            [(Label::GROUP, "nfGroupIdList"), (Label::NSI, "nsiList"), (Label::SMF_SERVING_AREA, "smfServingArea")]
        {
            condition.labels.add(label, attr.list::<&str>(name)?);
        }
        if let Some(kind) = attr.get("conditionType") {
            match kind.text()? {
                "SERVICE_NAME_LIST_COND" => drop(attr.require("serviceNameList")?),
                "NF_GROUP_LIST_COND" => drop(attr.require("nfGroupIdList")?),
                "UPF_COND" => condition.nf_types = "UPF".parse().into_iter().collect(),
                other => return Err(kind.invalid(format_args!("this NRF cannot match {other} conditions"))),
            }
        }
        if condition == Self::default() {
            return Err(attr.invalid("this is no condition that this NRF can match"));
        }
        Ok(condition)
    }

    pub(super) fn covers(&self, profile: &Profile) -> bool {
        fn any<T>(wanted: &[T], holds: impl FnMut(&T) -> bool) -> bool {
            wanted.is_empty() || wanted.iter().any(holds)
        }
        let services = || profile.services.iter();
        // Within a named NF set, the other members' equivalent service sets count too.
        let in_set = !self.labels.get(Label::SET).is_empty();
        let is_service_set =
            |set: &String, wanted: &String| set == wanted || in_set && are_equivalent_service_sets(set, wanted);
        any(&self.instances, |id| *id == profile.id)
            && any(&self.nf_types, |nf_type| *nf_type == profile.nf_type)
            && any(&self.services, |name| services().any(|service| service.name == *name))
            && any(self.service_set.as_slice(), |wanted| {
                services().flat_map(|it| &it.sets).any(|set| is_service_set(set, wanted))
            })
            && any(&self.scp_domains, |domain| profile.labels.get(Label::SCP_DOMAIN).contains(domain))
            && any(&self.slices, |slice| profile.slices.serve(*slice, &[]))
            && profile.labels.first_unmet(&self.labels, false).is_none()
            && profile.infos.iter().any(|info| {
                info.labels.first_unmet(&self.labels, true).is_none()
                    && any(&self.guamis, |guami| info.guamis.contains(guami))
                    && any(&self.tais, |tai| info.area.covers(tai))
            })
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let criteria = [
            ("instance", joined(&self.instances)),
            ("type", joined(&self.nf_types)),
            ("service", joined(&self.services)),
            ("service set", joined(&self.service_set)),
            ("SCP domain", joined(&self.scp_domains)),
            ("GUAMI", joined(&self.guamis)),
            ("slice", joined(&self.slices)),
            ("TAC", joined(self.tais.iter().map(|tai| &tai.tac.text))),
        ];
        let labels = self.labels.0.iter().map(|(label, names)| (label.attribute, joined(names)));
        let made = criteria.into_iter().chain(labels).filter(|(_, values)| !values.is_empty());
        let words: Vec<_> = made.map(|(what, values)| format!("{what} {values}")).collect();
        if words.is_empty() { f.write_str("every NF") } else { f.write_str(&words.join(" and ")) }
    }
}
