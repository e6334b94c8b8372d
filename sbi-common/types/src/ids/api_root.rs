use std::{fmt, hash, net::IpAddr, str::FromStr, sync::Arc};

use http::{
    HeaderValue, Uri,
    uri::{Authority, PathAndQuery, Scheme},
};

use super::{InvalidId, PlmnId, serde_as_text};

/// Scheme, authority and optional deployment prefix: what comes before an API's name in a URI
/// (TS 29.501 4.4.1). Cheap to clone.
#[derive(Clone)]
pub struct ApiRoot(Arc<Parts>);

struct Parts {
    text: String,
    header: HeaderValue,
    tls: bool,
    authority: Authority,
    host: Box<str>,
    ip: Option<IpAddr>,
    prefix_at: usize,
    plmn: Option<PlmnId>,
}

const EXPECTED: &str = "an apiRoot (http:// or https://, a host, an optional port and path)";

impl ApiRoot {
    /// The whole apiRoot, with no final slash.
    pub fn as_str(&self) -> &str {
        &self.0.text
    }

    /// Whether the scheme is `https`.
    pub fn is_tls(&self) -> bool {
        self.0.tls
    }

    /// Host and optional port.
    pub fn authority(&self) -> &Authority {
        &self.0.authority
    }

    /// The host in lower case; an IPv6 address has no brackets.
    pub fn host(&self) -> &str {
        &self.0.host
    }

    /// The host, if it is an IP address.
    pub fn ip(&self) -> Option<IpAddr> {
        self.0.ip
    }

    /// The port, if one is written.
    pub fn port(&self) -> Option<u16> {
        self.0.authority.port_u16()
    }

    /// The port, or the scheme's default.
    pub fn port_or_default(&self) -> u16 {
        self.port().unwrap_or(if self.0.tls { 443 } else { 80 })
    }

    /// The deployment-specific string: empty, or a path with no final slash.
    pub fn prefix(&self) -> &str {
        &self.0.text[self.0.prefix_at..]
    }

    /// Scheme and authority, without the prefix.
    pub fn origin(&self) -> &str {
        &self.0.text[..self.0.prefix_at]
    }

    /// The network that the host belongs to, if it is a `3gppnetwork.org` name.
    pub fn plmn(&self) -> Option<PlmnId> {
        self.0.plmn
    }

    /// The apiRoot as a header value.
    pub fn header_value(&self) -> HeaderValue {
        self.0.header.clone()
    }

    /// The URI of `path` (with any query) under this apiRoot.
    pub fn join(&self, path: &PathAndQuery) -> Result<Uri, InvalidId> {
        let invalid = || InvalidId::new(path.as_str(), "a URI path");
        let mut parts = http::uri::Parts::default();
        parts.scheme = Some(if self.0.tls { Scheme::HTTPS } else { Scheme::HTTP });
        parts.authority = Some(self.0.authority.clone());
        parts.path_and_query = Some(match self.prefix() {
            "" => path.clone(),
            prefix => format!("{prefix}{path}").try_into().map_err(|_| invalid())?,
        });
        Uri::from_parts(parts).map_err(|_| invalid())
    }

    /// Splits a resource URI before `/{apiName}/{apiVersion}`, or after the authority if it has
    /// no such segments.
    pub fn split(uri: &str) -> Result<(Self, PathAndQuery), InvalidId> {
        let (origin, path) = Self::split_authority(uri)?;
        match crate::api_path::api_of(path.path()) {
            Some(api) if api.offset > 0 => {
                let (prefix, rest) = path.as_str().split_at(api.offset);
                let rest = rest.parse().map_err(|_| InvalidId::new(uri, "a URI"))?;
                Ok((format!("{origin}{prefix}").parse()?, rest))
            }
            _ => Ok((origin, path)),
        }
    }

    /// Splits a URI after the authority, as is done for callbacks (6.10.2.4).
    pub fn split_authority(uri: &str) -> Result<(Self, PathAndQuery), InvalidId> {
        let invalid = || InvalidId::new(uri, "an absolute http or https URI");
        let (scheme, rest) = uri.split_once("://").ok_or_else(invalid)?;
        let end = scheme.len() + 3 + rest.find(['/', '?', '#']).unwrap_or(rest.len());
        let (origin, path) = uri.split_at(end);
        let path = if path.starts_with('/') { path.parse() } else { format!("/{path}").parse() };
        Ok((origin.parse().map_err(|_| invalid())?, path.map_err(|_| invalid())?))
    }
}

impl FromStr for ApiRoot {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        let invalid = || InvalidId::new(text, EXPECTED);
        let (scheme, rest) = text.split_once("://").ok_or_else(invalid)?;
        let scheme = scheme.to_ascii_lowercase();
        let (host_port, prefix) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let authority: Authority =
            host_port.to_ascii_lowercase().trim_end_matches(':').parse().map_err(|_| invalid())?;
        let port_is_sound = authority.port().is_some() || authority.as_str() == authority.host();
        let path_character = |byte: u8| byte.is_ascii_alphanumeric() || b"/-._~%!$&'()*+,;=:@".contains(&byte);
        if !matches!(scheme.as_str(), "http" | "https")
            || authority.host().is_empty()
            || host_port.contains('@')
            || !port_is_sound
            || !prefix.bytes().all(path_character)
        {
            return Err(invalid());
        }
        let origin = format!("{scheme}://{authority}");
        let text = format!("{origin}{}", prefix.trim_end_matches('/'));
        let host = authority.host().trim_start_matches('[').trim_end_matches(']');
        Ok(Self(Arc::new(Parts {
            host: host.into(),
            ip: host.parse().ok(),
            header: HeaderValue::from_str(&text).map_err(|_| invalid())?,
            tls: scheme == "https",
            prefix_at: origin.len(),
            plmn: PlmnId::of_host(authority.host()),
            authority,
            text,
        })))
    }
}

impl PartialEq for ApiRoot {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}

impl Eq for ApiRoot {}

impl hash::Hash for ApiRoot {
    fn hash<H: hash::Hasher>(&self, state: &mut H) {
        self.as_str().hash(state);
    }
}

impl fmt::Display for ApiRoot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for ApiRoot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

serde_as_text!(ApiRoot);
