//! Tokens, assertions and scopes. `Debug` never shows a secret.

use std::fmt;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::{Map, Value};

use super::{
    HeaderError, SbiHeader, Timestamp,
    reader::{ParseResult, Reader},
    writer::{Escaped, join},
};

fn is_base64url(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '-' || c == '_'
}

/// Notes what a JWT says of itself. Nothing is verified.
fn explain_jwt(reader: &mut Reader<'_>, jwt: &str) {
    if reader.fields.is_none() {
        return;
    }
    let decode = |part| serde_json::from_slice::<Map<String, Value>>(&URL_SAFE_NO_PAD.decode(part).ok()?).ok();
    let claims: Vec<_> = jwt.split('.').take(2).filter_map(decode).flatten().collect();
    if claims.is_empty() {
        reader.explain(
            "token",
            format_args!("{} characters", jwt.len()),
            "Opaque: it is not a JWT that can be decoded.",
        );
    }
    for (name, value) in claims {
        let shown = match (name.as_str(), &value) {
            ("exp" | "iat" | "nbf", Value::Number(time)) => {
                format!("{time} ({})", Timestamp::from_unix(time.as_f64().unwrap_or_default() as i64))
            }
            ("x5c", Value::Array(chain)) => format!("{} certificate(s)", chain.len()),
            (_, Value::String(text)) => text.clone(),
            _ => value.to_string(),
        };
        reader.explain(&name, shown, meaning_of_claim(&name));
    }
}

fn meaning_of_claim(name: &str) -> &'static str {
    match name {
        "alg" => "The signature's algorithm. The signature is not checked here.",
        "typ" => "The kind of token.",
        "kid" => "The key that signed it.",
        "x5c" | "x5u" => "The signer's certificate.",
        "iss" => "The NRF that issued it.",
        "sub" => "The consumer that it speaks for.",
        "aud" => "Whom it may be shown to: an NF type, or instances.",
        "scope" => "The services and operations that it opens.",
        "iat" => "When it was issued.",
        "nbf" => "When it becomes valid.",
        "exp" => "When it expires.",
        "consumerPlmnId" => "The consumer's network.",
        "producerPlmnId" => "The network in which it is valid.",
        "producerSnssaiList" => "The slices in which it is valid.",
        "producerNsiList" => "The slice instances in which it is valid.",
        "producerNfSetId" => "The NF set in which it is valid.",
        "producerNfServiceSetId" => "The service set in which it is valid.",
        "sourceNfInstanceId" => "The NF on whose behalf the consumer asks.",
        _ => "A further claim.",
    }
}

fn read_jwt(reader: &mut Reader<'_>) -> ParseResult<String> {
    let mut jwt = reader.run_of(is_base64url, "a JWT's header in base64url")?.text.to_owned();
    for expected in ["a JWT's claims in base64url", "a JWT's signature in base64url"] {
        reader.require(".", "a dot between the three parts of a JWT")?;
        jwt.extend([".", reader.run_of(is_base64url, expected)?.text]);
    }
    explain_jwt(reader, &jwt);
    Ok(jwt)
}

/// RFC 6750 2.1: OAuth2's bearer tokens are the only credentials on the SBI (6.7.3).
fn read_bearer(reader: &mut Reader<'_>) -> ParseResult<String> {
    reader.require("Bearer ", "Bearer, a space and a token")?;
    reader.spaces();
    let mut token = reader.run_of(|c| is_base64url(c) || ".~+/".contains(c), "a token")?.text.to_owned();
    while reader.eat("=") {
        token.push('=');
    }
    explain_jwt(reader, &token);
    Ok(token)
}

macro_rules! secret {
    ($(#[$doc:meta])* $type:ident, $getter:ident, $scheme:literal, $read:ident) => {
        $(#[$doc])*
        #[derive(Clone, PartialEq, Eq)]
        pub struct $type(String);

        impl $type {
            /// Fails if the text has characters that the header cannot carry.
            pub fn new($getter: &str) -> Result<Self, HeaderError> {
                Self::parse(&[$scheme, $getter].concat())
            }

            /// The compact serialization.
            pub fn $getter(&self) -> &str {
                &self.0
            }

            pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
                $read(reader).map(Self)
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str($scheme)?;
                f.write_str(&self.0)
            }
        }

        impl fmt::Debug for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($type)).finish_non_exhaustive()
            }
        }
    };
}

secret! {
    /// `3gpp-Sbi-Client-Credentials` (5.2.3.2.11).
    ///
    /// ```
    /// # use sbi_types::headers::*;
    /// assert_eq!(ClientCredentials::new("e30.e30.c2ln")?.jwt(), "e30.e30.c2ln");
    /// assert!(ClientCredentials::new("e30.e30.").is_err());
    /// # Ok::<(), HeaderError>(())
    /// ```
    ClientCredentials, jwt, "", read_jwt
}

secret! {
    /// `3gpp-Sbi-Source-NF-Client-Credentials` (5.2.3.2.22), in the form of [`ClientCredentials`].
    SourceNfClientCredentials, jwt, "", read_jwt
}

secret! {
    /// `3gpp-Sbi-Access-Token` (5.2.3.2.17): a bearer token.
    ///
    /// ```
    /// # use sbi_types::headers::*;
    /// assert_eq!(AccessToken::new("e30.e30.c2ln")?.to_string(), "Bearer e30.e30.c2ln");
    /// # Ok::<(), HeaderError>(())
    /// ```
    AccessToken, token, "Bearer ", read_bearer
}

secret! {
    /// `Authorization` with a bearer token (6.7.3), in the form of [`AccessToken`].
    Authorization, token, "Bearer ", read_bearer
}

/// RFC 6749 3.3.
fn is_scope_char(c: char) -> bool {
    c.is_ascii_graphic() && c != '"' && c != '\\'
}

macro_rules! scopes {
    ($(#[$doc:meta])* $type:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, Default)]
        pub struct $type(pub Vec<String>);

        impl $type {
            /// From OAuth2's space-separated form.
            pub fn new(scopes: &str) -> Self {
                Self(scopes.split_whitespace().map(str::to_owned).collect())
            }

            pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
                read_scopes(reader).map(Self)
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                join(f, " ", self.0.iter().filter(|scope| !scope.is_empty()).map(|scope| Escaped(scope, is_scope_char)))
            }
        }
    };
}

fn read_scopes(reader: &mut Reader<'_>) -> ParseResult<Vec<String>> {
    let mut scopes = Vec::new();
    loop {
        let scope = reader.run_of(is_scope_char, "a scope")?.text;
        reader.explain(
            "scope",
            scope,
            if scope.contains(':') { "One resource or operation." } else { "A whole service." },
        );
        scopes.push(scope.to_owned());
        if !reader.spaces() {
            return Ok(scopes);
        }
    }
}

scopes! {
    /// `3gpp-Sbi-Access-Scope` (5.2.3.2.16).
    ///
    /// ```
    /// # use sbi_types::headers::*;
    /// assert_eq!(AccessScope::parse("nudm-sdm nudm-sdm:nssai:read")?.0, ["nudm-sdm", "nudm-sdm:nssai:read"]);
    /// # Ok::<(), HeaderError>(())
    /// ```
    AccessScope
}

scopes! {
    /// `3gpp-Sbi-Other-Access-Scopes` (5.2.3.3.14), in the form of [`AccessScope`].
    OtherAccessScopes
}
