//! Makes the credentials in a record useless, and leaves their claims to be read.

use std::sync::LazyLock;

use base64::{
    Engine,
    engine::GeneralPurpose,
    prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD},
};
use regex::bytes::{Captures, Regex};
use sbi_types::flow::{Hop, Message};
use serde_json::Value;

/// Stands where a signature was, or a whole token that has none. It keeps a JWT well-formed.
pub(super) const REMOVED: &str = "REDACTED";

/// Headers and attributes whose value is a credential, even if it is no JWT.
const CREDENTIALS: [&str; 6] = [
    "authorization",
    "proxy-authorization",
    "3gpp-sbi-access-token",
    "3gpp-sbi-client-credentials",
    "3gpp-sbi-source-nf-client-credentials",
    "access_token",
];

fn pattern(source: &str) -> Regex {
    Regex::new(source).expect("the patterns are constants")
}

/// The claims and the signature of a JWT: base64url of `{` starts with `ew` or `ey`.
static JWT: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?-u)\.(e[wy][\w-]+)\.[\w-]+"));
/// `access_token` in JSON, in a form or in a query.
static ACCESS_TOKEN: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"(?-u)("access_token"\s*:\s*"|\baccess_token=)([^"&\s]+)"#));
/// What PRINS protects without encrypting it is base64url, and may hold an assertion.
static AAD: LazyLock<Regex> = LazyLock::new(|| pattern(r#"(?-u)("aad"\s*:\s*")([\w-]+)"#));

pub(super) fn hop(mut hop: Hop) -> Hop {
    message(&mut hop.request);
    message(&mut hop.response);
    let decisions = hop.decisions.iter_mut().map(|decision| &mut decision.text);
    for field in [&mut hop.uri, &mut hop.from].into_iter().chain(&mut hop.error).chain(decisions) {
        *field = text(field);
    }
    hop.notes.values_mut().for_each(|note| json(note, ""));
    hop
}

fn message(message: &mut Message) {
    let (length, body) = (message.body.len().to_string(), bytes(&message.body));
    for (name, value) in &mut message.headers {
        *value = if name == "content-length" && *value == length { body.len().to_string() } else { named(name, value) };
    }
    message.body = body.into();
}

/// `name` is the attribute that holds `value`, or the place that a note pairs it with.
fn json(value: &mut Value, name: &str) {
    match value {
        Value::String(encoded) if name == "body_base64" => {
            *encoded = within(&BASE64_STANDARD, encoded.as_bytes(), bytes);
        }
        Value::String(string) => *string = named(name, string),
        Value::Array(items) => match items.as_mut_slice() {
            [Value::String(place), value] if is_credential(place) => json(value, place),
            items => items.iter_mut().for_each(|item| json(item, name)),
        },
        Value::Object(members) => members.iter_mut().for_each(|(name, member)| json(member, name)),
        _ => {}
    }
}

fn is_credential(place: &str) -> bool {
    let name = place.rsplit(['/', ':', ' ']).next().unwrap_or(place);
    CREDENTIALS.iter().any(|credential| credential.eq_ignore_ascii_case(name))
}

fn named(name: &str, value: &str) -> String {
    let value = text(value);
    if !is_credential(name) {
        return value;
    }
    match value.split_once(' ') {
        Some((scheme, token)) => format!("{scheme} {}", unless_opaque(token)),
        None => unless_opaque(&value).to_owned(),
    }
}

/// A token that has no signature to lose is a secret as a whole.
fn unless_opaque(token: &str) -> &str {
    if token.strip_suffix(REMOVED).is_some_and(|rest| rest.ends_with('.') && !rest.contains(' ')) {
        token
    } else {
        REMOVED
    }
}

fn text(text: &str) -> String {
    String::from_utf8_lossy(&bytes(text.as_bytes())).into_owned()
}

fn bytes(content: &[u8]) -> Vec<u8> {
    let content = tokens(content);
    let aad = |found: &Captures| [&found[1], within(&BASE64_URL_SAFE_NO_PAD, &found[2], tokens).as_bytes()].concat();
    AAD.replace_all(&content, aad).into_owned()
}

fn tokens(content: &[u8]) -> Vec<u8> {
    let content = JWT.replace_all(content, |found: &Captures| {
        let claims = BASE64_URL_SAFE_NO_PAD.decode(&found[1]).unwrap_or_default();
        // A host name can look the same.
        match serde_json::from_slice(&claims) {
            Ok(Value::Object(_)) => [b".", &found[1], b".", REMOVED.as_bytes()].concat(),
            _ => found[0].to_vec(),
        }
    });
    let opaque = |found: &Captures| [&found[1], unless_opaque(&String::from_utf8_lossy(&found[2])).as_bytes()].concat();
    ACCESS_TOKEN.replace_all(&content, opaque).into_owned()
}

/// Redacts what is under a layer of base64.
fn within(base64: &GeneralPurpose, encoded: &[u8], redact: fn(&[u8]) -> Vec<u8>) -> String {
    // A truncated body can end in the middle of a group of four characters.
    let whole_groups = &encoded[..encoded.len() / 4 * 4];
    match base64.decode(encoded).or_else(|_| base64.decode(whole_groups)) {
        Ok(content) => base64.encode(redact(&content)),
        Err(_) => String::from_utf8_lossy(encoded).into_owned(),
    }
}
