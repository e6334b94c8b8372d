use http::{HeaderMap, HeaderName, HeaderValue};
use percent_encoding::percent_decode_str;
use serde::de::IgnoredAny;

use super::{Departure, HeaderError, ProducerId, SbiHeader, name::DISCOVERY_PREFIX};

pub(super) const CLAUSE: &str = "5.2.3.2.7";

/// One `3gpp-Sbi-Discovery-*` header (5.2.3.2.7): a query parameter of NF discovery.
///
/// ```
/// use sbi_types::headers::DiscoveryParam;
///
/// let mut headers = http::HeaderMap::new();
/// headers.insert("3gpp-sbi-discovery-snssais", "%5B%7B%22sst%22%3A1%7D%5D".parse()?);
/// let params = DiscoveryParam::all(&headers)?;
/// assert_eq!((params[0].name.as_str(), params[0].value.as_str()), ("snssais", r#"[{"sst":1}]"#));
/// assert!(params[0].departure.is_some());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct DiscoveryParam {
    /// The parameter's name in TS 29.510, such as `target-nf-type`.
    pub name: String,
    /// JSON, a comma-separated list or a bare value; never percent-encoded.
    pub value: String,
    /// How the value that was received departed from the clause.
    pub departure: Option<Departure>,
}

fn error(name: &str, offset: usize, expected: &'static str) -> HeaderError {
    HeaderError::new(format!("3gpp-Sbi-Discovery-{name}"), offset, expected)
}

impl DiscoveryParam {
    /// A parameter to send.
    pub fn new(name: impl Into<String>, value: impl Into<String>) -> Self {
        Self { name: name.into(), value: value.into(), departure: None }
    }

    /// Every discovery header of a message. Repeated fields become one list.
    pub fn all(headers: &HeaderMap) -> Result<Vec<Self>, HeaderError> {
        let mut params: Vec<Self> = Vec::new();
        for param in headers.iter().filter_map(|(name, value)| Self::from_field(name, value)) {
            let param = param?;
            // A header map yields the fields of one name together.
            match params.last_mut().filter(|last| last.name == param.name) {
                Some(last) => last.merge(param)?,
                None => params.push(param),
            }
        }
        Ok(params)
    }

    /// One field, or `None` if it is not a discovery header.
    pub fn from_field(name: &HeaderName, value: &HeaderValue) -> Option<Result<Self, HeaderError>> {
        let name = name.as_str().strip_prefix(DISCOVERY_PREFIX)?;
        Some(match str::from_utf8(value.as_bytes()) {
            Ok(text) => Self::parse(name, text),
            Err(fault) => Err(error(name, fault.valid_up_to(), "UTF-8")),
        })
    }

    /// Reads the value of the parameter `name`.
    pub fn parse(name: &str, field: &str) -> Result<Self, HeaderError> {
        let text = field.trim_matches([' ', '\t']);
        let start = field.len() - field.trim_start_matches([' ', '\t']).len();
        let departure = |what| Some(Departure { header: "3gpp-Sbi-Discovery-*", clause: CLAUSE, offset: start, what });
        if name.is_empty() || text.is_empty() {
            return Err(error(name, 0, "a discovery parameter and its value"));
        }
        if let Some(at) = field.find(|c: char| c.is_control() && c != '\t') {
            return Err(error(name, at, "a visible character"));
        }
        let mut param = Self::new(name, text);
        if text.get(..3).is_some_and(|head| head.eq_ignore_ascii_case("%5B") || head.eq_ignore_ascii_case("%7B")) {
            let decoded = percent_decode_str(text).decode_utf8().map_err(|_| error(name, start, "UTF-8"))?;
            param.value = decoded.replace(['\r', '\n'], " ");
            param.departure = departure("JSON is percent-encoded");
        } else if name.ends_with("nf-instance-id") && text.starts_with("nfinst=") {
            param.value = ProducerId::parse(text).map_err(|_| error(name, start, "a UUID"))?.instance.to_string();
            param.departure = departure("a 3gpp-Sbi-Producer-Id value stands for an instance id");
        }
        if param.value.starts_with(['[', '{'])
            && let Err(fault) = serde_json::from_str::<IgnoredAny>(&param.value)
        {
            let column = if param.departure.is_some() { 0 } else { fault.column().saturating_sub(1) };
            return Err(error(name, start + text.floor_char_boundary(column), "well-formed JSON"));
        }
        Ok(param)
    }

    fn merge(&mut self, next: Self) -> Result<(), HeaderError> {
        self.departure = self.departure.or(next.departure);
        if self.value == next.value {
            return Ok(());
        }
        self.value = match (self.value.strip_suffix(']'), next.value.strip_prefix('[')) {
            (Some(head), Some(tail)) if head.trim() == "[" || tail.trim() == "]" => [head, tail].concat(),
            (Some(head), Some(tail)) => [head, tail].join(","),
            _ if [&self.value, &next.value].iter().any(|value| value.starts_with(['[', '{'])) => {
                return Err(error(&self.name, 0, "one field, not several that differ"));
            }
            _ => format!("{},{}", self.value, next.value),
        };
        Ok(())
    }

    /// The field to send. Fails if the name or the value has characters that no header can carry.
    pub fn to_field(&self) -> Result<(HeaderName, HeaderValue), HeaderError> {
        let name = HeaderName::try_from([DISCOVERY_PREFIX, &self.name].concat());
        let name = name.map_err(|_| error(&self.name, 0, "a parameter name that is a token"))?;
        // A value is the query parameter's, not percent-encoded, so a locality such as Zürich goes as UTF-8.
        let value = HeaderValue::from_bytes(self.value.trim().as_bytes()).map_err(|_| {
            error(&self.name, self.value.find(char::is_control).unwrap_or_default(), "a visible character")
        })?;
        Ok((name, value))
    }
}
