//! What an access token request asks for, and what of it the producers allow (TS 29.510 5.4.2.2,
//! TS 33.501 13.4.1.1).

#[cfg(test)]
mod tests;

use std::{borrow::Cow, fmt::Display, str::FromStr};

use sbi_common::ids::{NfInstanceId, NfSetId, NfType, PlmnId, Snssai};
use serde::de::DeserializeOwned;

use crate::{
    json::shortened,
    profile::{Label, Labels, Profile, Requester, Service, Slice, is_among},
    registry::Registry,
};

const MAX_SCOPES: usize = 32;

/// The most instances that a token names, so that it still fits in a header.
const MAX_IN_AUDIENCE: usize = 24;

/// An AccessTokenErr (RFC 6749 5.2).
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct AccessTokenErr {
    pub(crate) error: &'static str,
    pub(crate) description: String,
}

impl AccessTokenErr {
    pub(crate) fn new(error: &'static str, description: impl Display) -> Self {
        Self { error, description: shortened(&description.to_string(), 400).to_owned() }
    }
}

/// An AccessTokenReq (TS 29.510 6.3.5.2.2).
#[derive(Debug, Clone)]
pub(crate) struct TokenRequest {
    pub(crate) consumer: NfInstanceId,
    pub(crate) requester: Requester,
    pub(crate) scopes: Vec<String>,
    pub(crate) target_type: Option<NfType>,
    pub(crate) target_instance: Option<NfInstanceId>,
    pub(crate) target_plmn: Option<PlmnId>,
    pub(crate) slices: Vec<Snssai>,
    pub(crate) nsis: Vec<String>,
    pub(crate) set: Option<NfSetId>,
    pub(crate) service_set: Option<String>,
}

struct Form<'a>(Vec<(Cow<'a, str>, Cow<'a, str>)>);

impl Form<'_> {
    fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.0.iter().filter(move |(it, value)| it == name && !value.is_empty()).map(|(_, value)| &**value)
    }

    fn one<T, E: Display>(&self, name: &str, read: impl Fn(&str) -> Result<T, E>) -> Result<Option<T>, AccessTokenErr> {
        let invalid = |why: &dyn Display| AccessTokenErr::new("invalid_request", format_args!("{name}: {why}"));
        if self.all(name).count() > 1 {
            return Err(invalid(&"given more than once"));
        }
        self.all(name).next().map(|value| read(value).map_err(|error| invalid(&error))).transpose()
    }

    fn text<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, AccessTokenErr> {
        self.one(name, str::parse)
    }

    fn json<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, AccessTokenErr> {
        self.one(name, |value| serde_json::from_str(value))
    }
}

fn missing(name: &str) -> AccessTokenErr {
    AccessTokenErr::new("invalid_request", format_args!("{name} is missing"))
}

impl TokenRequest {
    pub(crate) fn is_for_nrf(&self, nrf: NfInstanceId) -> bool {
        self.target_instance.map_or(self.target_type == Some(NfType::NRF), |id| id == nrf)
    }

    pub(crate) fn parse(body: &[u8]) -> Result<Self, AccessTokenErr> {
        let form = Form(form_urlencoded::parse(body).collect());
        if form.text::<String>("grant_type")?.ok_or_else(|| missing("grant_type"))? != "client_credentials" {
            return Err(AccessTokenErr::new("unsupported_grant_type", "the grant type must be client_credentials"));
        }
        let scope: String = form.text("scope")?.ok_or_else(|| missing("scope"))?;
        let mut scopes = Vec::new();
        for scope in scope.split_whitespace().map(str::to_owned) {
            let is_sound =
                scope.len() <= 128 && scope.bytes().all(|it| it.is_ascii_alphanumeric() || b"_:-".contains(&it));
            if !is_sound || scopes.len() == MAX_SCOPES {
                let why = format_args!("scope must be at most {MAX_SCOPES} service names with spaces between them");
                return Err(AccessTokenErr::new("invalid_scope", why));
            }
            if !scopes.contains(&scope) {
                scopes.push(scope);
            }
        }
        let mut plmns: Vec<PlmnId> = form.json("requesterPlmn")?.into_iter().collect();
        plmns.extend(form.json::<Vec<PlmnId>>("requesterPlmnList")?.unwrap_or_default());
        let slices = form.json::<Vec<Snssai>>("requesterSnssaiList")?.unwrap_or_default();
        let request = Self {
            consumer: form.text("nfInstanceId")?.ok_or_else(|| missing("nfInstanceId"))?,
            requester: Requester {
                nf_type: form.text("nfType")?,
                plmns,
                fqdn: form.text("requesterFqdn")?,
                slices: slices.into_iter().map(Slice::from).collect(),
                inter_plmn: false,
            },
            scopes,
            target_type: form.text("targetNfType")?,
            target_instance: form.text("targetNfInstanceId")?,
            target_plmn: form.json("targetPlmn")?,
            slices: form.json("targetSnssaiList")?.unwrap_or_default(),
            nsis: form.all("targetNsiList").flat_map(|list| list.split(',')).map(str::to_owned).collect(),
            set: form.text("targetNfSetId")?,
            service_set: form.text("targetNfServiceSetId")?,
        };
        match (&request.target_instance, &request.target_type, &request.requester.nf_type) {
            _ if request.scopes.is_empty() => Err(missing("scope")),
            (None, None, _) => Err(missing("targetNfType or targetNfInstanceId")),
            (None, _, None) => Err(missing("nfType")),
            _ => Ok(request),
        }
    }
}

/// What a token may say.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Grant {
    pub(crate) scopes: Vec<String>,
    /// Empty if the token is for the whole NF type.
    pub(crate) instances: Vec<NfInstanceId>,
    /// Those of the slices and slice instances asked for that are served.
    pub(crate) slices: Vec<Snssai>,
    pub(crate) nsis: Vec<String>,
}

/// What one producer makes of one scope.
#[derive(Debug, Clone, PartialEq, Eq)]
enum Verdict {
    Allows,
    Refuses(String),
    DoesNotOffer,
}

/// Cuts a request down to what the registered producers allow. `nrf` is this NRF's own id.
pub(crate) fn grant(request: &TokenRequest, registry: &Registry, nrf: NfInstanceId) -> Result<Grant, AccessTokenErr> {
    if request.is_for_nrf(nrf) {
        return own_services(request);
    }
    let producers = producers(request, registry)?;
    // A row for each producer, with a column for each scope.
    let verdicts: Vec<Vec<Verdict>> =
        producers.iter().map(|it| request.scopes.iter().map(|scope| verdict(it, scope, request)).collect()).collect();
    let allowed_by = |rows: &[Vec<Verdict>]| -> Vec<usize> {
        (0..request.scopes.len()).filter(|at| rows.iter().any(|row| row[*at] == Verdict::Allows)).collect()
    };
    let accepts = |row: &[Verdict], scopes: &[usize]| !scopes.iter().any(|at| matches!(row[*at], Verdict::Refuses(_)));
    let offers = |row: &[Verdict], scopes: &[usize]| scopes.iter().any(|at| row[*at] == Verdict::Allows);

    let mut scopes = allowed_by(&verdicts);
    let Some(first) = verdicts.iter().position(|row| offers(row, &scopes)) else {
        let why = verdicts
            .iter()
            .flatten()
            .find_map(|it| if let Verdict::Refuses(why) = it { Some(why.as_str()) } else { None });
        let scope = request.scopes.join(" ");
        return Err(AccessTokenErr::new(
            "invalid_scope",
            format_args!("{scope}: {}", why.unwrap_or("no such producer offers it")),
        ));
    };
    // A token for the type would also open the producers that refuse, so then it names the others.
    let mut instances = Vec::new();
    if request.target_instance.is_some() || !verdicts.iter().all(|row| accepts(row, &scopes)) {
        if !verdicts.iter().any(|row| accepts(row, &scopes) && offers(row, &scopes)) {
            // No producer allows all of them, so settle for what the first one allows.
            scopes = allowed_by(&verdicts[first..=first]);
        }
        let willing = producers.iter().zip(&verdicts).filter(|(_, row)| accepts(row, &scopes) && offers(row, &scopes));
        instances.extend(willing.map(|(producer, _)| producer.id).take(MAX_IN_AUDIENCE));
    }
    let has_nsi = |producer: &Profile, nsi| {
        let listed = producer.labels.get(Label::NSI);
        listed.is_empty() || listed.contains(nsi)
    };
    Ok(Grant {
        scopes: scopes.into_iter().map(|at| request.scopes[at].clone()).collect(),
        instances,
        slices: request
            .slices
            .iter()
            .copied()
            .filter(|it| producers.iter().any(|nf| nf.slices.serve(*it, &[])))
            .collect(),
        nsis: request.nsis.iter().filter(|nsi| producers.iter().any(|nf| has_nsi(nf, *nsi))).cloned().collect(),
    })
}

/// The NRF asks for no token itself, but free5GC's NFs ask for one to show it.
fn own_services(request: &TokenRequest) -> Result<Grant, AccessTokenErr> {
    let is_ours = |scope: &&String| matches!(scope.as_str(), "nnrf-nfm" | "nnrf-disc");
    let scopes: Vec<_> = request.scopes.iter().filter(is_ours).cloned().collect();
    if scopes.is_empty() {
        return Err(AccessTokenErr::new("invalid_scope", "the NRF offers only nnrf-nfm and nnrf-disc"));
    }
    Ok(Grant { scopes, instances: request.target_instance.into_iter().collect(), slices: Vec::new(), nsis: Vec::new() })
}

/// The NFs that the token would be good at. Suspended ones count: a token outlasts a suspension.
fn producers<'a>(request: &TokenRequest, registry: &'a Registry) -> Result<Vec<&'a Profile>, AccessTokenErr> {
    let mut producers: Vec<&Profile> = match (request.target_instance, &request.target_type) {
        (Some(id), nf_type) => {
            let profile = registry.get(id).map(|entry| &*entry.profile);
            let profile = profile.filter(|profile| nf_type.as_ref().is_none_or(|it| *it == profile.nf_type));
            let unknown =
                || AccessTokenErr::new("invalid_request", format_args!("no such producer as {id} is registered"));
            vec![profile.ok_or_else(unknown)?]
        }
        (None, nf_type) => nf_type.iter().flat_map(|nf_type| registry.of_type(nf_type)).map(|it| &**it).collect(),
    };
    let mut wanted = Labels::default();
    wanted.add(Label::SET, request.set.as_ref().map(NfSetId::as_str));
    wanted.add(Label::NSI, request.nsis.iter().map(String::as_str));
    producers.retain(|profile| {
        profile.labels.first_unmet(&wanted, false).is_none()
            && request.target_plmn.is_none_or(|plmn| is_among(plmn, &profile.plmns))
            && (request.slices.is_empty() || request.slices.iter().any(|slice| profile.slices.serve(*slice, &[])))
    });
    Ok(producers)
}

fn verdict(producer: &Profile, scope: &str, request: &TokenRequest) -> Verdict {
    // A finer scope is the service's name, a colon and an operation (TS 29.501 5.3.16).
    let name = scope.split_once(':').map_or(scope, |(name, _)| name);
    let in_set = |service: &Service| {
        request
            .service_set
            .as_ref()
            .is_none_or(|wanted| service.sets.iter().any(|set| set.eq_ignore_ascii_case(wanted)))
    };
    let mut verdict = Verdict::DoesNotOffer;
    for service in producer.services.iter().filter(|service| service.name == name && in_set(service)) {
        verdict = match producer.admits(&request.requester, Some(service)) {
            Err(denial) => Verdict::Refuses(denial.explain(&request.requester).to_string()),
            Ok(()) if allows_scope(service, scope, request) => return Verdict::Allows,
            Ok(()) => Verdict::Refuses(
                "allowedOperationsPerNfType and allowedOperationsPerNfInstance do not allow it to this consumer"
                    .to_owned(),
            ),
        };
    }
    verdict
}

/// A service that lists operations is closed to every consumer that it does not list (TS 29.510
/// 6.1.6.2.3, note 11). One that lists none has only the scope of the whole service.
fn allows_scope(service: &Service, scope: &str, request: &TokenRequest) -> bool {
    let is_consumer = |id: &str| id.parse() == Ok(request.consumer);
    let by_instance = service.operations_by_instance.iter().find(|(id, _)| is_consumer(id)).map(|(_, scopes)| scopes);
    let by_type = request.requester.nf_type.as_ref().and_then(|it| service.operations_by_type.get(it.as_str()));
    let by_type = by_type.filter(|_| by_instance.is_none() || !service.instance_overrides_type);
    let mut allowed = by_instance.into_iter().chain(by_type).flatten();
    if scope != service.name {
        return allowed.any(|allowed| allowed == scope);
    }
    // An operation's scope is of no use without the service's, so listing one implies the other.
    service.operations_by_type.is_empty() && service.operations_by_instance.is_empty() || allowed.next().is_some()
}
