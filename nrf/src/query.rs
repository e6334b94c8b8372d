//! The query of a discovery request (TS 29.510 6.2.3.2.3.1).

use std::{borrow::Cow, cmp::Ordering, collections::BTreeMap, fmt::Display, num::NonZeroUsize, str::FromStr};

use percent_encoding::percent_decode_str;
use sbi_common::{
    Cause, Problem,
    ids::{NfInstanceId, NfType, PlmnId, Snssai},
};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{
    features,
    json::{Attr, Deviations, shortened},
    profile::{
        Dnn, Guami, Identifier, Label, Labels, Notification, Requester, Slice, Tai, Version, canonical_fqdn,
        has_features, is_hexadecimal, normalize, parse_version, plmn_slices,
    },
};

const CLAUSE: &str = "TS 29.510 6.2.3.2.3.1";
const MAX_PARAMETERS: usize = 64;
const MAX_ITEMS: usize = 256;
const KILO: usize = 1000;

/// The size of a result when the query gives no `max-payload-size`, and the most that that may ask for.
pub(crate) const DEFAULT_MAX_BYTES: usize = 124 * KILO;
pub(crate) const LARGEST_MAX_BYTES: usize = 2000 * KILO;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Query {
    pub(crate) target: NfType,
    pub(crate) requester: Requester,
    pub(crate) requester_id: Option<NfInstanceId>,
    pub(crate) factors: Factors,
    pub(crate) preferences: Preferences,
    pub(crate) service_map: bool,
    pub(crate) limit: usize,
    /// What `max-payload-size` asks for.
    pub(crate) max_payload: Option<usize>,
    /// The names of the parameters that had no effect.
    pub(crate) ignored: Vec<String>,
}

/// What an NF must match. Empty lists ask for nothing.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Factors {
    pub(crate) instances: Vec<NfInstanceId>,
    pub(crate) excluded: Vec<NfInstanceId>,
    pub(crate) fqdn: Option<String>,
    pub(crate) plmns: Vec<PlmnId>,
    pub(crate) services: Vec<String>,
    /// One for each of `services`, or none.
    pub(crate) features: Vec<String>,
    pub(crate) service_set: Option<String>,
    pub(crate) labels: Labels,
    pub(crate) slices: Vec<Snssai>,
    pub(crate) plmn_slices: Vec<(PlmnId, Snssai)>,
    pub(crate) dnn: Option<Dnn>,
    pub(crate) tai: Option<Tai>,
    pub(crate) guami: Option<Guami>,
    pub(crate) supi: Option<Identifier>,
    pub(crate) gpsi: Option<Identifier>,
    pub(crate) remote_plmn: Option<PlmnId>,
    pub(crate) notification: Option<Notification>,
}

impl Factors {
    /// Naming the NF set too asks for the equivalent service sets of its other members.
    pub(crate) fn takes_equivalent_service_sets(&self) -> bool {
        !self.labels.get(Label::SET).is_empty()
    }
}

/// What puts an NF ahead of others, without leaving those out.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Preferences {
    pub(crate) instances: Vec<NfInstanceId>,
    pub(crate) locality: Option<String>,
    pub(crate) versions: Vec<(String, VersionIndication)>,
}

/// An operator and an API version, such as `>=1.2.0`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct VersionIndication {
    operator: String,
    version: Version,
}

impl VersionIndication {
    fn parse(text: &str) -> Option<Self> {
        let (operator, version) = text.split_at(text.find(|character: char| character.is_ascii_digit())?);
        Some(Self { operator: operator.trim().to_owned(), version: parse_version(version)? })
    }

    pub(crate) fn admits(&self, version: Version) -> bool {
        let order = version.cmp(&self.version);
        match self.operator.as_str() {
            ">" => order.is_gt(),
            ">=" => order.is_ge(),
            "<" => order.is_lt(),
            "<=" => order.is_le(),
            "^" => version[0] == self.version[0],
            _ => order == Ordering::Equal,
        }
    }
}

impl Query {
    pub(crate) fn parse(text: &str, deviations: &mut Deviations) -> Result<Self, Problem> {
        let mut query = Self {
            target: NfType::NRF,
            requester: Requester::default(),
            requester_id: None,
            factors: Factors::default(),
            preferences: Preferences::default(),
            service_map: false,
            limit: usize::MAX,
            max_payload: None,
            ignored: Vec::new(),
        };
        let parameters = parameters(text, deviations)?;
        let value_of = |wanted| parameters.iter().find(|parameter| parameter.name == wanted);
        for name in ["target-nf-type", "requester-nf-type"] {
            if value_of(name).is_none() {
                let detail = format!("the query parameter {name} is missing");
                return Err(Problem::new(Cause::MANDATORY_QUERY_PARAM_MISSING, detail)
                    .param(format!("query {name}"), "missing"));
            }
        }
        for parameter in &parameters {
            query.take(parameter, deviations)?;
        }
        let factors = &mut query.factors;
        if let Some(required) =
            value_of("required-features").filter(|_| factors.features.len() != factors.services.len())
        {
            return Err(required.invalid("expected one entry for each of service-names"));
        }
        if let Some(supported) = value_of("supported-features") {
            // It can only be about one service.
            if factors.services.len() == 1 && factors.features.is_empty() {
                factors.features.push(supported.features(&supported.value)?);
            } else {
                query.ignored.push(supported.name.to_string());
            }
        }
        Ok(query)
    }

    pub(crate) fn max_bytes(&self) -> usize {
        self.max_payload.unwrap_or(DEFAULT_MAX_BYTES)
    }

    /// The most profiles that a result can hold. No profile is shorter than its mandatory attributes.
    pub(crate) fn max_profiles(&self) -> usize {
        const SHORTEST_PROFILE: usize = 90;
        self.limit.min(self.max_bytes() / SHORTEST_PROFILE)
    }

    fn take(&mut self, parameter: &Parameter, deviations: &mut Deviations) -> Result<(), Problem> {
        let Self { requester, factors, preferences, .. } = self;
        let text = || parameter.value.to_string();
        match &*parameter.name {
            "target-nf-type" => self.target = parameter.parse()?,
            "requester-nf-type" => requester.nf_type = Some(parameter.parse()?),
            "requester-nf-instance-id" => self.requester_id = Some(parameter.parse()?),
            "requester-nf-instance-fqdn" => requester.fqdn = Some(text()),
            "requester-plmn-list" => requester.plmns = parameter.array(deviations, |plmn| plmn.parse())?,
            "requester-snssais" => requester.slices.extend(parameter.array(deviations, Slice::read)?),
            "requester-plmn-specific-snssai-list" => {
                requester.slices.extend(parameter.array(deviations, plmn_slices)?.into_iter().flat_map(|it| it.1));
            }
            "requester-features" => {
                self.service_map = has_features(&parameter.features(&parameter.value)?, features::DISCOVERY_SERVICE_MAP)
            }
            "service-names" => factors.services = parameter.list(|name| Ok(name.to_owned()))?,
            "required-features" => factors.features = parameter.list(|features| parameter.features(features))?,
            "target-plmn-list" => factors.plmns = parameter.array(deviations, |plmn| plmn.parse())?,
            "target-nf-instance-id" => factors.instances.push(parameter.instance(deviations)?),
            "target-nf-instance-id-list" => factors.instances.extend(parameter.instances()?),
            "exclude-nfinst-list" => factors.excluded = parameter.instances()?,
            "target-nf-fqdn" => factors.fqdn = Some(canonical_fqdn(&parameter.value)),
            "target-nf-service-set-id" => factors.service_set = Some(parameter.value.to_ascii_lowercase()),
            "snssais" => {
                factors.slices = parameter.array(deviations, |slice| slice.parse())?;
                factors.slices.sort_unstable();
                factors.slices.dedup();
            }
            "plmn-specific-snssai-list" => {
                for (plmn, slices) in parameter.array(deviations, plmn_slices)? {
                    factors.plmn_slices.extend(slices.iter().map(|slice| (plmn, slice.id)));
                }
            }
            "dnn" => factors.dnn = Some(Dnn::new(&parameter.value)),
            "tai" => factors.tai = Some(parameter.object(deviations, Tai::read)?),
            "guami" => factors.guami = Some(parameter.object(deviations, Guami::read)?),
            "supi" => factors.supi = Some(Identifier::identity(&parameter.value)),
            "gpsi" => factors.gpsi = Some(Identifier::identity(&parameter.value)),
            "remote-plmn-id" => factors.remote_plmn = Some(parameter.json()?),
            "notification-type" => factors.notification.get_or_insert_default().kind = Some(text()),
            "n1-msg-class" => factors.notification.get_or_insert_default().n1_class = Some(text()),
            "n2-info-class" => factors.notification.get_or_insert_default().n2_class = Some(text()),
            "preferred-locality" => preferences.locality = Some(text()),
            "preferred-nf-instances" => preferences.instances = parameter.instances()?,
            "preferred-api-versions" => {
                for (service, indication) in parameter.json::<BTreeMap<String, String>>()? {
                    let indication = VersionIndication::parse(&indication);
                    let invalid = || parameter.invalid("expected versions such as >=1.2.0");
                    preferences.versions.push((service, indication.ok_or_else(invalid)?));
                }
            }
            "limit" => self.limit = parameter.count()?,
            "max-payload-size" if parameter.count()? > 2000 => return Err(parameter.invalid("expected 2000 at most")),
            "max-payload-size" | "max-payload-size-ext" => {
                self.max_payload = Some(parameter.count()?.saturating_mul(KILO))
            }
            // Read once the service names are known.
            "supported-features" => {}
            "complex-query" => {
                let problem = Problem::new(Cause::INVALID_QUERY_PARAM, "complex-query is not supported");
                return Err(problem.param("query complex-query", "not supported"));
            }
            name => match Label::ALL.iter().find(|label| label.parameter == name) {
                Some(label) => factors.labels.add(label, parameter.list(Ok)?),
                None => self.ignored.push(shortened(name, 64).to_owned()),
            },
        }
        Ok(())
    }
}

/// Splits and decodes a query. A parameter that is repeated becomes one list.
fn parameters<'a>(query: &'a str, deviations: &mut Deviations) -> Result<Vec<Parameter<'a>>, Problem> {
    let mut parameters: Vec<Parameter> = Vec::with_capacity(8);
    for (number, pair) in query.split('&').filter(|pair| !pair.is_empty()).enumerate() {
        if number == MAX_PARAMETERS {
            let detail = format!("the query has more than {MAX_PARAMETERS} parameters");
            return Err(Problem::new(Cause::INVALID_QUERY_PARAM, detail));
        }
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let name = decoded(name);
        let value = decoded(value);
        if value.is_empty() {
            deviations.note(format!("sent an empty query parameter {}", shortened(&name, 64)), CLAUSE);
        } else if let Some(earlier) = parameters.iter_mut().find(|earlier| earlier.name == name) {
            deviations.note(format!("repeated the query parameter {}", shortened(&name, 64)), "TS 29.501 5.3.13");
            if earlier.value != value {
                earlier.value = format!("{},{value}", earlier.value).into();
            }
        } else {
            parameters.push(Parameter { name, value });
        }
    }
    Ok(parameters)
}

/// The names and values in a query that has been parsed.
pub(crate) fn names_and_values(query: &str) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
    let parameters = parameters(query, &mut Deviations::default()).unwrap_or_default();
    parameters.into_iter().map(|Parameter { name, value }| (name, value))
}

/// Percent-decodes, taking `+` for a space as form encoders write it.
pub(crate) fn decoded(text: &str) -> Cow<'_, str> {
    if text.contains('+') {
        percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned().into()
    } else {
        percent_decode_str(text).decode_utf8_lossy()
    }
}

struct Parameter<'a> {
    name: Cow<'a, str>,
    value: Cow<'a, str>,
}

impl Parameter<'_> {
    fn invalid(&self, why: impl Display) -> Problem {
        let is_mandatory = self.name.ends_with("-nf-type");
        let cause =
            if is_mandatory { Cause::MANDATORY_QUERY_PARAM_INCORRECT } else { Cause::OPTIONAL_QUERY_PARAM_INCORRECT };
        let why = shortened(&why.to_string(), 200).to_owned();
        Problem::new(cause, format!("the query parameter {}: {why}", self.name))
            .param(format!("query {}", self.name), why)
    }

    fn parse<T: FromStr<Err: Display>>(&self) -> Result<T, Problem> {
        self.value.parse().map_err(|error| self.invalid(error))
    }

    fn count(&self) -> Result<usize, Problem> {
        self.value.parse().map(NonZeroUsize::get).map_err(|_| self.invalid("expected a whole number of 1 or more"))
    }

    fn features(&self, text: &str) -> Result<String, Problem> {
        if is_hexadecimal(text) { Ok(text.to_owned()) } else { Err(self.invalid("expected hexadecimal digits")) }
    }

    fn list<'a, T>(&'a self, read: impl Fn(&'a str) -> Result<T, Problem>) -> Result<Vec<T>, Problem> {
        self.bounded(self.value.split(',').map(|item| read(item.trim())).collect::<Result<_, _>>()?)
    }

    fn bounded<T>(&self, items: Vec<T>) -> Result<Vec<T>, Problem> {
        if items.len() > MAX_ITEMS {
            Err(self.invalid(format_args!("expected {MAX_ITEMS} items at most")))
        } else {
            Ok(items)
        }
    }

    fn instances(&self) -> Result<Vec<NfInstanceId>, Problem> {
        self.list(|id| id.parse().map_err(|error| self.invalid(error)))
    }

    /// Open5GS passes on a whole 3gpp-Sbi-Producer-Id here.
    fn instance(&self, deviations: &mut Deviations) -> Result<NfInstanceId, Problem> {
        let Some(id) = self.value.split(';').find_map(|part| part.trim().strip_prefix("nfinst=")) else {
            return self.parse();
        };
        deviations.note("target-nf-instance-id is a whole 3gpp-Sbi-Producer-Id", CLAUSE);
        id.parse().map_err(|error| self.invalid(error))
    }

    fn json<T: DeserializeOwned>(&self) -> Result<T, Problem> {
        serde_json::from_str(&self.value).map_err(|error| self.invalid(error))
    }

    fn object<T>(&self, deviations: &mut Deviations, read: impl Fn(&Attr) -> Result<T, Problem>) -> Result<T, Problem> {
        let mut value = self.json()?;
        normalize::within(&mut value, deviations);
        read(&Attr::root(&value)).map_err(|problem| self.invalid(problem.detail()))
    }

    /// A JSON array, or bare objects as older free5GC sends them.
    fn array<T>(
        &self,
        deviations: &mut Deviations,
        read: impl Fn(&Attr) -> Result<T, Problem>,
    ) -> Result<Vec<T>, Problem> {
        let mut items: Vec<Value> = if self.value.trim_start().starts_with('{') {
            deviations.note(format!("{} is an object and not an array", self.name), CLAUSE);
            serde_json::from_str(&format!("[{}]", self.value)).map_err(|error| self.invalid(error))?
        } else {
            self.json()?
        };
        if items.is_empty() {
            deviations.note(format!("sent an empty array for {}", self.name), CLAUSE);
        }
        items.iter_mut().for_each(|item| normalize::within(item, deviations));
        let read = |item| read(&Attr::root(item)).map_err(|problem| self.invalid(problem.detail()));
        self.bounded(items.iter().map(read).collect::<Result<_, _>>()?)
    }
}
