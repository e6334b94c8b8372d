//! A header's value in words.

use serde::{Deserialize, Serialize};

use super::{
    DiscoveryParam, Field, HeaderError, catalog, discovery, field::printable, name::DISCOVERY_PREFIX, reader::Reader,
};

/// What a header's value means. Its text has no control characters.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Explanation {
    /// The header's name, as the specification writes it.
    pub name: String,
    /// The clause of TS 29.500 that defines it.
    pub clause: String,
    /// What the header is for.
    pub summary: String,
    /// The parts of the value, in order.
    pub fields: Vec<Field>,
    /// Where the value departs from the grammar.
    pub departures: Vec<String>,
}

/// Explains a value of any header of this module, field by field. The claims of a token are
/// decoded, and its signature is neither checked nor shown.
///
/// ```
/// let explanation = sbi_types::headers::explain("3gpp-sbi-max-forward-hops", "2; nodetype=scp")?;
/// assert_eq!(explanation.clause, "5.2.3.2.14");
/// assert_eq!(explanation.fields[0].value, "2");
/// # Ok::<(), sbi_types::headers::HeaderError>(())
/// ```
pub fn explain(name: &str, value: &str) -> Result<Explanation, HeaderError> {
    let lower = printable(name.trim()).to_ascii_lowercase();
    if let Some(param) = lower.strip_prefix(DISCOVERY_PREFIX) {
        return DiscoveryParam::parse(param, value).map(explain_discovery);
    }
    let unknown = || HeaderError::new(printable(name.trim()), 0, "the name of a header that TS 29.500 defines");
    let spec = catalog::find(&lower).ok_or_else(unknown)?;
    let mut reader = Reader::new(spec, value);
    reader.fields = Some(Vec::new());
    let departures = reader.run(spec.read)?.departures;
    Ok(Explanation {
        name: spec.title.to_owned(),
        clause: spec.clause.to_owned(),
        summary: spec.summary.to_owned(),
        fields: reader.fields.unwrap_or_default(),
        departures: departures
            .into_iter()
            .chain(spec.renamed(&lower))
            .map(|departure| departure.what.to_owned())
            .collect(),
    })
}

impl Explanation {
    /// Whether [`explain`] knows a header of this name.
    pub fn exists_for(name: &str) -> bool {
        let lower = name.trim().to_ascii_lowercase();
        lower.starts_with(DISCOVERY_PREFIX) || catalog::find(&lower).is_some()
    }
}

fn explain_discovery(param: DiscoveryParam) -> Explanation {
    let meaning = match param.name.as_str() {
        "target-nf-type" => "The kind of NF to find.",
        "requester-nf-type" => "The kind of NF that asks; producers may admit only some.",
        "service-names" => "The services that the producer must offer; the first is the one being called.",
        "target-nf-instance-id" => "Only this NF instance will do.",
        "requester-nf-instance-id" => "The NF instance that asks, for which an SCP gets the token.",
        "target-nf-set-id" => "Only members of this NF set will do.",
        "target-nf-service-set-id" => "Only members of this service set will do.",
        "target-plmn-list" => "The networks to search; another one is asked through the SEPP.",
        "requester-plmn-list" => "The networks of the NF that asks.",
        "snssais" => "The slices that the producer must serve.",
        "requester-snssais" => "The slices of the NF that asks.",
        "dnn" => "The data network that the producer must serve.",
        "supi" => "The subscriber whom the producer must serve.",
        "guami" => "The AMF identity that the producer must serve.",
        "tai" => "The tracking area that the producer must serve.",
        "preferred-locality" => "Producers in this location come first.",
        "requester-features" => "The discovery features that the requester supports.",
        _ => "A query parameter of NF discovery (TS 29.510 6.2.3.2.3.1).",
    };
    Explanation {
        name: format!("3gpp-Sbi-Discovery-{}", param.name),
        clause: discovery::CLAUSE.to_owned(),
        summary: "A factor by which an SCP discovers and selects the producer on the consumer's behalf.".to_owned(),
        fields: vec![Field::new(0, &param.name, &param.value, meaning)],
        departures: param.departure.iter().map(|departure| departure.what.to_owned()).collect(),
    }
}
