//! Via, Server and User-Agent in their 3GPP forms (5.2.2.2). Other software's forms are kept as text.

use std::fmt;

use super::{
    reader::{ParseResult, Reader},
    writer::{Escaped, join},
};
use crate::ids::{NfInstanceId, NfType};

/// TS 29.510 6.1.6.3.3. The list tells an NF from a product name such as `python-httpx`.
const NF_TYPES: &str = "AMF SMF UDM SCP SEPP NRF AUSF NEF PCF SMSF NSSF UDR LMF GMLC 5G_EIR UPF N3IWF AF UDSF BSF CHF \
    NWDAF PCSCF CBCF HSS UCMF SOR_AF SPAF MME SCSAS SCEF NSSAAF ICSCF SCSCF DRA IMS_AS AANF 5G_DDNMF NSACF MFAF EASDF \
    DCCF MB_SMF TSCTSF ADRF GBA_BSF CEF MB_UPF NSWOF PKMF MNPF SMS_GMSC SMS_IWMSC MBSF MBSTF PANF IP_SM_GW SMS_ROUTER \
    DCSF MRF MRFP MF SLPKMF RH";

/// Splits `<NF type>-<anything>`, or a bare NF type.
fn split_node(text: &str) -> Option<(NfType, &str)> {
    let (head, rest) = text.split_once('-').unwrap_or((text, ""));
    let name = NF_TYPES.split(' ').find(|name| name.eq_ignore_ascii_case(head))?;
    Some((name.parse().ok()?, rest))
}

fn visible(text: &str) -> Escaped<'_> {
    Escaped(text, |c| c.is_ascii_graphic() || c == ' ')
}

fn explain_node(reader: &mut Reader<'_>, text: &str, meaning: &str) {
    if reader.fields.is_none() {
        return;
    }
    match split_node(text) {
        Some((nf_type, rest)) => {
            reader.explain("type", nf_type, meaning);
            if !rest.is_empty() {
                reader.explain(
                    "name",
                    rest,
                    "Which one: an FQDN for an SCP or SEPP, and usually an instance id for an NF.",
                );
            }
        }
        None => reader.explain("name", text, "It does not start with an NF type, as 5.2.2.2 recommends."),
    }
}

macro_rules! node_name {
    ($(#[$doc:meta])* $type:ident, $meaning:literal) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        pub struct $type(String);

        impl $type {
            /// `<type>-<id>`, where `id` is the FQDN of an SCP or SEPP, or the instance id of an NF.
            pub fn new(nf_type: &NfType, id: impl fmt::Display) -> Self {
                Self(visible(format!("{nf_type}-{id}").trim_end()).to_string())
            }

            /// The whole value.
            pub fn as_str(&self) -> &str {
                &self.0
            }

            /// The NF type that the value starts with, if it is one of TS 29.510.
            pub fn nf_type(&self) -> Option<NfType> {
                split_node(&self.0).map(|(nf_type, _)| nf_type)
            }

            /// What follows the NF type and its hyphen.
            pub fn id(&self) -> Option<&str> {
                split_node(&self.0).map(|(_, id)| id).filter(|id| !id.is_empty())
            }

            /// The instance id, if one follows the NF type.
            pub fn instance(&self) -> Option<NfInstanceId> {
                self.id()?.get(..36)?.parse().ok()
            }

            pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
                let text = reader.remainder("an NF type, a hyphen and a name")?.text;
                explain_node(reader, text, $meaning);
                Ok(Self(text.to_owned()))
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&self.0)
            }
        }
    };
}

node_name! {
    /// `Server`: who originated a response (6.10.8.2).
    ///
    /// ```
    /// # use sbi_types::{headers::*, ids::NfType};
    /// let server = Server::parse("SCP-scp.example.org")?;
    /// assert_eq!((server.nf_type(), server.id()), (Some(NfType::SCP), Some("scp.example.org")));
    /// # Ok::<(), HeaderError>(())
    /// ```
    Server, "The kind of node that made the response, as against those that relayed it."
}

node_name! {
    /// `User-Agent`: who originated a request.
    ///
    /// ```
    /// # use sbi_types::{headers::*, ids::NfType};
    /// assert_eq!(UserAgent::parse("amf")?.nf_type(), Some(NfType::AMF));
    /// assert_eq!(UserAgent::parse("python-httpx/0.27")?.nf_type(), None);
    /// # Ok::<(), HeaderError>(())
    /// ```
    UserAgent, "The kind of NF that made the request; an SCP uses it as the requester's type in discovery."
}

/// One proxy in [`Via`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ViaEntry {
    /// The protocol by which the proxy received the message: `2.0` or `HTTP/2.0`.
    pub protocol: String,
    /// `SCP-<FQDN>`, `SEPP-<FQDN>`, or whatever another proxy calls itself.
    pub received_by: String,
}

impl ViaEntry {
    /// The entry of an SCP or SEPP.
    pub fn new(nf_type: &NfType, fqdn: &str) -> Self {
        Self { protocol: "2.0".to_owned(), received_by: format!("{nf_type}-{fqdn}") }
    }

    /// The proxy's type and FQDN, if the entry has 3GPP's form.
    pub fn node(&self) -> Option<(NfType, &str)> {
        split_node(&self.received_by)
    }

    fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        let protocol = reader.run_of(is_word_char, "a protocol version, such as 2.0")?.text.to_owned();
        reader.spaces();
        let received_by = reader.run_of(is_word_char, "the name of a proxy")?.text.to_owned();
        reader.explain("protocol", &protocol, "How the proxy received the message.");
        explain_node(reader, &received_by, "The kind of proxy. One that finds itself listed has found a loop.");
        reader.spaces();
        if reader.eat("(") {
            skip_comment(reader)?;
        }
        Ok(Self { protocol, received_by })
    }
}

fn is_word_char(c: char) -> bool {
    c.is_ascii_graphic() && !",()".contains(c)
}

/// RFC 9110 5.6.5, after the opening parenthesis. Comments nest.
fn skip_comment(reader: &mut Reader<'_>) -> ParseResult<()> {
    let mut depth = 1_usize;
    while depth > 0 {
        match reader.attempt(winnow::token::any).ok_or_else(|| reader.expected("a closing parenthesis"))? {
            '(' => depth += 1,
            ')' => depth -= 1,
            '\\' => _ = reader.attempt(winnow::token::any),
            _ => {}
        }
    }
    Ok(())
}

impl fmt::Display for ViaEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", Escaped(&self.protocol, is_word_char), Escaped(&self.received_by, is_word_char))
    }
}

/// `Via`: the proxies that a message has passed, earliest first. Comments are dropped.
///
/// ```
/// # use sbi_types::{headers::*, ids::NfType};
/// let via = Via::parse("1.1 gateway (v2, beta), HTTP/2.0 SCP-scp.example.org")?;
/// assert!(via.contains(&NfType::SCP, "SCP.example.org"));
/// # Ok::<(), HeaderError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub struct Via(pub Vec<ViaEntry>);

impl Via {
    /// The field that an SCP or SEPP appends.
    pub fn of(nf_type: &NfType, fqdn: &str) -> Self {
        Self(vec![ViaEntry::new(nf_type, fqdn)])
    }

    /// Whether the message has passed this proxy already (6.10.10.3).
    pub fn contains(&self, nf_type: &NfType, fqdn: &str) -> bool {
        self.0.iter().filter_map(ViaEntry::node).any(|(kind, name)| kind == *nf_type && name.eq_ignore_ascii_case(fqdn))
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        reader.list(ViaEntry::read).map(Self)
    }
}

impl fmt::Display for Via {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        join(f, ", ", self.0.iter().filter(|entry| !entry.protocol.is_empty() && !entry.received_by.is_empty()))
    }
}
