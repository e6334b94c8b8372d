//! Whether a profile matches a query and, if not, why (TS 29.510 5.3.2.2, 6.2.3.2.3.1).

use std::fmt;

use crate::{
    profile::{
        Denial, Guami, Identifier, Info, Label, Profile, Range, Service, ServiceSelection, Slice, Slices, Status,
        are_equivalent_service_sets, has_features, is_among, joined,
    },
    query::{Factors, Query},
};

/// Why a profile of the right type is left out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mismatch {
    Status(Status),
    Instance,
    Excluded,
    Fqdn,
    Plmn,
    NoInterPlmnFqdn,
    Label(&'static Label),
    Slice,
    Dnn,
    Tai,
    Guami,
    Supi,
    Gpsi,
    RemotePlmn,
    Notification,
    ServiceName,
    ServiceStatus(Status),
    ServiceSet,
    Features,
    Denied(Denial),
    Limit,
    Payload,
}

/// Which of an AMF's lists a GUAMI is looked for in (TS 29.510 6.2.3.2.3.1, note 1).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum GuamiRole {
    Served,
    BackupForFailed,
    BackupForRemoved,
}

impl GuamiRole {
    fn list(self, info: &Info) -> &[Guami] {
        match self {
            Self::Served => &info.guamis,
            Self::BackupForFailed => &info.backup_for_failed,
            Self::BackupForRemoved => &info.backup_for_removed,
        }
    }
}

fn ensure(holds: bool, otherwise: Mismatch) -> Result<(), Mismatch> {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// The services to show of a profile that matches.
pub(crate) fn check(profile: &Profile, query: &Query, role: GuamiRole) -> Result<ServiceSelection, Mismatch> {
    let Query { factors, requester, .. } = query;
    ensure(factors.instances.is_empty() || factors.instances.contains(&profile.id), Mismatch::Instance)?;
    ensure(!factors.excluded.contains(&profile.id), Mismatch::Excluded)?;
    ensure(factors.fqdn.as_ref().is_none_or(|fqdn| profile.fqdns().any(|name| name == *fqdn)), Mismatch::Fqdn)?;
    ensure(profile.status == Status::Registered, Mismatch::Status(profile.status))?;
    let in_plmn = factors.plmns.iter().any(|plmn| is_among(*plmn, &profile.plmns));
    ensure(factors.plmns.is_empty() || in_plmn, Mismatch::Plmn)?;
    profile.labels.first_unmet(&factors.labels, false).map_or(Ok(()), |label| Err(Mismatch::Label(label)))?;
    ensure(serve_slices(&profile.slices, factors), Mismatch::Slice)?;

    // One `…Info` must meet all the factors. If none does, the first one's mismatch is the reason.
    let mut infos = profile.infos.iter().map(|info| check_info(profile, info, factors, role));
    let first = infos.next().unwrap_or(Ok(()));
    first.or_else(|mismatch| infos.find(Result::is_ok).unwrap_or(Err(mismatch)))?;

    if let Some(wanted) = &factors.notification {
        let mut all = profile.notifications.iter().chain(profile.services.iter().flat_map(|it| &it.notifications));
        ensure(all.any(|notification| notification.satisfies(wanted)), Mismatch::Notification)?;
    }
    let services = select_services(profile, query)?;
    ensure(!requester.inter_plmn || profile.inter_plmn_fqdn.is_some(), Mismatch::NoInterPlmnFqdn)?;
    Ok(services)
}

fn serve_slices(slices: &Slices, factors: &Factors) -> bool {
    let Factors { slices: anywhere, plmn_slices, plmns, .. } = factors;
    (anywhere.is_empty() || anywhere.iter().any(|slice| slices.serve(*slice, plmns)))
        && (plmn_slices.is_empty() || plmn_slices.iter().any(|(plmn, slice)| slices.serve(*slice, &[*plmn])))
}

fn check_info(profile: &Profile, info: &Info, factors: &Factors, role: GuamiRole) -> Result<(), Mismatch> {
    let in_ranges = |ranges: &[Range], subject: &Option<Identifier>| {
        subject.as_ref().is_none_or(|subject| ranges.is_empty() || ranges.iter().any(|range| range.contains(subject)))
    };
    info.labels.first_unmet(&factors.labels, true).map_or(Ok(()), |label| Err(Mismatch::Label(label)))?;
    ensure(in_ranges(&info.supis, &factors.supi), Mismatch::Supi)?;
    ensure(in_ranges(&info.gpsis, &factors.gpsi), Mismatch::Gpsi)?;
    ensure(factors.tai.as_ref().is_none_or(|tai| info.area.covers(tai)), Mismatch::Tai)?;
    ensure(factors.guami.is_none_or(|guami| role.list(info).contains(&guami)), Mismatch::Guami)?;
    ensure(factors.remote_plmn.is_none_or(|plmn| is_among(plmn, &info.remote_plmns)), Mismatch::RemotePlmn)?;
    if info.networks.is_empty() {
        return Ok(());
    }
    // The DNN must be available in one of the slices asked for, not merely beside it.
    let is_wanted = |slice: &Slice| factors.slices.iter().any(|wanted| slice.covers(*wanted));
    let in_slice =
        info.networks.iter().filter(|(slice, _)| factors.slices.is_empty() || slice.as_ref().is_none_or(is_wanted));
    let mut dnns = in_slice.map(|(_, dnns)| dnns).peekable();
    match &factors.dnn {
        None => ensure(!profile.slices.is_empty() || dnns.peek().is_some(), Mismatch::Slice),
        Some(_) if dnns.peek().is_none() => Err(Mismatch::Slice),
        Some(wanted) => {
            let serves = dnns.any(|dnns| dnns.is_empty() || dnns.iter().any(|dnn| dnn.serves(wanted, &profile.plmns)));
            ensure(serves, Mismatch::Dnn)
        }
    }
}

fn select_services(profile: &Profile, query: &Query) -> Result<ServiceSelection, Mismatch> {
    // A service of the right name that fails says more than those of other names.
    let mut mismatch = Mismatch::ServiceName;
    let selected = ServiceSelection::among(profile, |service| {
        let outcome = check_service(profile, service, query);
        if let (Err(why), Mismatch::ServiceName) = (outcome, mismatch) {
            mismatch = why;
        }
        outcome.is_ok()
    });
    // With no service to show, the bare profile is a match unless a service was asked for.
    if !selected.is_empty() {
        Ok(selected)
    } else if !query.factors.services.is_empty() {
        Err(mismatch)
    } else if query.factors.service_set.is_some() {
        Err(if profile.services.is_empty() { Mismatch::ServiceSet } else { mismatch })
    } else {
        profile.admits(&query.requester, None).map(|()| selected).map_err(Mismatch::Denied)
    }
}

fn check_service(profile: &Profile, service: &Service, query: &Query) -> Result<(), Mismatch> {
    let factors = &query.factors;
    if !factors.services.is_empty() {
        let at = factors.services.iter().position(|name| *name == service.name).ok_or(Mismatch::ServiceName)?;
        let required = factors.features.get(at);
        ensure(required.is_none_or(|required| has_features(&service.features, required)), Mismatch::Features)?;
    }
    ensure(service.status == Status::Registered, Mismatch::ServiceStatus(service.status))?;
    if let Some(wanted) = &factors.service_set {
        let equivalents_count = factors.takes_equivalent_service_sets();
        let is_it = |set: &String| set == wanted || equivalents_count && are_equivalent_service_sets(set, wanted);
        ensure(service.sets.iter().any(is_it), Mismatch::ServiceSet)?;
    }
    ensure(serve_slices(&service.slices, factors), Mismatch::Slice)?;
    profile.admits(&query.requester, Some(service)).map_err(Mismatch::Denied)
}

impl Mismatch {
    /// The query parameters that lead to it. It has none if the profile's own state does.
    pub(super) fn parameters(self) -> &'static [&'static str] {
        match self {
            Self::Instance => &["target-nf-instance-id", "target-nf-instance-id-list"],
            Self::Excluded => &["exclude-nfinst-list"],
            Self::Fqdn => &["target-nf-fqdn"],
            Self::Plmn => &["target-plmn-list"],
            Self::NoInterPlmnFqdn | Self::Denied(Denial::Plmn) => &["requester-plmn-list"],
            Self::Label(label) => std::slice::from_ref(&label.parameter),
            Self::Slice => &["snssais", "plmn-specific-snssai-list", "target-plmn-list", "service-names"],
            Self::Dnn => &["dnn", "snssais"],
            Self::Tai => &["tai"],
            Self::Guami => &["guami"],
            Self::Supi => &["supi"],
            Self::Gpsi => &["gpsi"],
            Self::RemotePlmn => &["remote-plmn-id"],
            Self::Notification => &["notification-type", "n1-msg-class", "n2-info-class"],
            Self::ServiceName | Self::ServiceStatus(_) => &["service-names"],
            Self::ServiceSet => &["target-nf-service-set-id", "service-names"],
            Self::Features => &["required-features", "supported-features", "service-names"],
            Self::Denied(_) => {
                &["requester-nf-type", "requester-nf-instance-fqdn", "requester-snssais", "service-names"]
            }
            Self::Status(_) | Self::Limit | Self::Payload => &[],
        }
    }

    /// In words, such as "allowedNfTypes lacks NEF".
    pub(crate) fn explain(self, query: &Query) -> impl fmt::Display {
        let factors = &query.factors;
        let lacks = |attribute: &str, wanted: String| format!("{attribute} lacks {wanted}");
        let text = |subject: &Option<Identifier>| joined(subject.iter().map(|subject| &subject.text));
        let slices = || joined(factors.slices.iter().chain(factors.plmn_slices.iter().map(|(_, slice)| slice)));
        match self {
            Self::Status(status) => format!("nfStatus is {status}"),
            Self::Instance => "another instance was asked for".to_owned(),
            Self::Excluded => "exclude-nfinst-list names it".to_owned(),
            Self::Fqdn => format!("its FQDN is not {}", joined(&factors.fqdn)),
            Self::Plmn => lacks("plmnList", joined(&factors.plmns)),
            Self::NoInterPlmnFqdn => "it has no FQDN for another PLMN to reach it by".to_owned(),
            Self::Label(label) if label.attribute.ends_with("Id") => {
                format!("{} is not {}", label.attribute, joined(factors.labels.get(label)))
            }
            Self::Label(label) => lacks(label.attribute, joined(factors.labels.get(label))),
            Self::Slice => format!("it does not serve slice {}", slices()),
            Self::Dnn if factors.slices.is_empty() => format!("it does not serve DNN {}", joined(&factors.dnn)),
            Self::Dnn => format!("it does not serve DNN {} in slice {}", joined(&factors.dnn), slices()),
            Self::Tai => {
                let tai = factors.tai.iter().map(|tai| format!("{}-{}", tai.plmn, tai.tac.text));
                format!("it does not serve tracking area {}", joined(tai))
            }
            Self::Guami => lacks("guamiList", joined(factors.guami)),
            Self::Supi => format!("no SUPI range holds {}", text(&factors.supi)),
            Self::Gpsi => format!("no GPSI range holds {}", text(&factors.gpsi)),
            Self::RemotePlmn => lacks("remotePlmnList", joined(factors.remote_plmn)),
            Self::Notification => {
                let wanted = factors.notification.iter().flat_map(|wanted| wanted.parts()).flatten();
                lacks("defaultNotificationSubscriptions", joined(wanted))
            }
            Self::ServiceName => format!("it does not offer {}", joined(&factors.services)),
            Self::ServiceStatus(status) => format!("nfServiceStatus is {status}"),
            Self::ServiceSet => lacks("nfServiceSetIdList", joined(&factors.service_set)),
            Self::Features => lacks("supportedFeatures", joined(&factors.features)),
            Self::Denied(denial) => denial.explain(&query.requester).to_string(),
            Self::Limit => format!("the result is limited to {}", query.limit),
            Self::Payload => format!("the result may not exceed {} bytes", query.max_bytes()),
        }
    }
}
