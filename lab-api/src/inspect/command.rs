//! A hop as a shell command that sends it again.

use std::path::Path;

use base64::{Engine, prelude::BASE64_STANDARD};
use http::HeaderName;
use sbi_types::flow::Hop;

use crate::Manifest;

/// Headers that would be wrong the second time, whoever sends them.
const STALE_HEADERS: &[&str] =
    &["content-length", "content-encoding", "traceparent", "3gpp-sbi-sender-timestamp", "3gpp-sbi-request-info"];
/// Headers that a node's own client writes.
const CLIENT_HEADERS: &[&str] = &[
    "accept-encoding",
    "authorization",
    "user-agent",
    "via",
    "3gpp-sbi-access-scope",
    "3gpp-sbi-client-credentials",
    "3gpp-sbi-lci",
    "3gpp-sbi-max-rsp-time",
    "3gpp-sbi-nf-peer-info",
    "3gpp-sbi-oci",
    "3gpp-sbi-routing-binding",
    "3gpp-sbi-target-apiroot",
];

/// One word of printable ASCII that stands for `text` in sh, bash, zsh and fish alike.
///
/// fish reads a backslash inside single quotes and has no `$'…'`. So backslashes and quotes stand outside the
/// quotes, and `printf` writes what is not printable. A shell drops a line break that is written so.
fn quote(text: &str) -> String {
    if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_./:+".contains(&byte)) {
        return text.to_owned();
    }
    let mut word = String::from("'");
    for c in text.chars() {
        match c {
            '\'' | '\\' => word += &format!("'\\{c}'"),
            ' '..='~' => word.push(c),
            _ => {
                let octal: String = c.to_string().bytes().map(|byte| format!("\\{byte:03o}")).collect();
                word += &format!("'\"$(printf '{octal}')\"'");
            }
        }
    }
    word + "'"
}

fn is_printable(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| (b' '..=b'~').contains(byte))
}

fn headers<'a>(hop: &'a Hop, without: &'a [&str]) -> impl Iterator<Item = String> {
    let wanted = move |name: &str| {
        HeaderName::try_from(name)
            .is_ok_and(|name| !STALE_HEADERS.contains(&name.as_str()) && !without.contains(&name.as_str()))
    };
    let headers = hop.request.headers.iter().filter(move |(name, _)| wanted(name));
    headers.map(|(name, value)| format!("-H {}", quote(&format!("{name}: {value}"))))
}

/// The body as a shell word, or else in base64. Either way it cannot be taken for an option or a file.
fn body(hop: &Hop) -> Option<Result<String, String>> {
    let body = &hop.request.body;
    let is_plain = is_printable(body) && !b"@-".contains(body.first()?);
    Some(if is_plain { Ok(quote(&String::from_utf8_lossy(body))) } else { Err(BASE64_STANDARD.encode(body)) })
}

fn join(hop: &Hop, parts: Vec<String>) -> String {
    let warning = if hop.request.truncated { "  # the recorded body is cut short" } else { "" };
    parts.join(" \\\n  ") + warning
}

/// A word that a command could take for an option is made harmless, and so wrong in a way that shows.
fn operand(text: &str) -> String {
    quote(&if text.starts_with('-') { format!(" {text}") } else { text.to_owned() })
}

/// `sbilab call`, as the node that first sent the request: it finds its own way and its own token.
pub fn as_call(origin: &Hop, state: &Path) -> String {
    let delegated = origin.request.headers.iter().any(|(name, _)| name.starts_with("3gpp-sbi-discovery-"));
    // The recorded URI may name an SCP. `sbilab call` wants the target, or a bare path to discover one.
    let url = match origin.request.header("3gpp-sbi-target-apiroot") {
        Some(root) => format!("{}{}", root.trim_end_matches('/'), origin.path()),
        None if delegated => origin.path().to_owned(),
        None => origin.uri.clone(),
    };
    let mut first = format!("sbilab call --as {}", operand(&origin.from));
    if state != Path::new(".sbilab") {
        first += &format!(" --state {}", operand(&state.to_string_lossy()));
    }
    let mut parts = vec![first, format!("{} {}", operand(&origin.method), operand(&url))];
    parts.extend(headers(origin, CLIENT_HEADERS));
    parts.extend(body(origin).map(|body| match body {
        Ok(word) => format!("-d {word}"),
        Err(encoded) => format!("--body-base64 {encoded}"),
    }));
    join(origin, parts)
}

/// curl, sending this very hop with its sender's certificate and the recorded token.
pub fn as_curl(hop: &Hop, state: &Path, manifest: &Manifest) -> String {
    let is_tls = hop.uri.starts_with("https:");
    let version = if is_tls { "--http2" } else { "--http2-prior-knowledge" };
    let mut parts = vec![
        format!("curl {version} -i -g --compressed -X {}", quote(&hop.method)),
        format!("--url {}", quote(&hop.uri)),
    ];
    let address = manifest.node(&hop.to).and_then(|node| node.address.as_deref());
    // A SEPP listens on a second port for N32, which the URI gives.
    let port = hop.uri.parse::<http::Uri>().ok().and_then(|uri| uri.port_u16());
    if let Some((host, listed)) = address.and_then(|address| address.rsplit_once(':')) {
        let port = port.map_or_else(|| listed.to_owned(), |port| port.to_string());
        parts.push(format!("--connect-to {}", quote(&format!("::{host}:{port}"))));
    }
    if is_tls {
        // A name from a recording must not lead out of the state folder.
        let files = [("cert", &hop.from, "cert.pem"), ("key", &hop.from, "key.pem"), ("cacert", &hop.to, "ca.pem")];
        for (option, node, file) in files.into_iter().filter(|(_, node, _)| !node.contains(['/', '\\', '.'])) {
            parts.push(format!("--{option} {}", quote(&state.join("nodes").join(node).join(file).to_string_lossy())));
        }
    }
    parts.extend(headers(hop, &["accept-encoding"]));
    match body(hop) {
        Some(Ok(word)) => parts.push(format!("--data-raw {word}")),
        Some(Err(encoded)) => {
            parts.insert(0, format!("echo {encoded} | base64 -d |"));
            parts.push("--data-binary @-".into());
        }
        None => {}
    }
    join(hop, parts)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::{failover, message};

    #[test]
    fn a_call_goes_to_the_target_and_leaves_the_routing_to_the_node() {
        let mut hop = failover().remove(0);
        hop.request.headers.push(("3gpp-sbi-target-apiroot".into(), "https://smf1.example".into()));
        assert_eq!(
            as_call(&hop, Path::new("my lab")).replace(" \\\n  ", " "),
            "sbilab call --as home-amf1 --state 'my lab' POST https://smf1.example/nsmf-pdusession/v1/sm-contexts/7/modify \
             -H 'content-type: application/json' -H '3gpp-sbi-message-priority: 22' -d '{\"upCnxState\":\"ACTIVATING\"}'"
        );
    }

    #[test]
    fn curl_gets_the_address_the_certificate_and_a_binary_body() {
        let manifest = serde_json::from_value(json!({"nodes": [{"name": "home-scp", "address": "127.0.0.1:7001"}]}));
        let mut hop = failover().remove(0);
        hop.request = message(&[("@/etc/hostname", "x")], "\r\n");
        assert_eq!(
            as_curl(&hop, Path::new("s"), &manifest.unwrap()).replace(" \\\n  ", " "),
            "echo DQo= | base64 -d | curl --http2 -i -g --compressed -X POST \
             --url https://scp.example/nsmf-pdusession/v1/sm-contexts/7/modify --connect-to ::127.0.0.1:7001 \
             --cert s/nodes/home-amf1/cert.pem --key s/nodes/home-amf1/key.pem --cacert s/nodes/home-scp/ca.pem \
             --data-binary @-"
        );
    }

    #[test]
    fn a_word_holds_no_control_character_and_cannot_end_its_quotes() {
        assert_eq!(quote("it's $(x) `y`"), r"'it'\''s $(x) `y`'");
        assert_eq!(quote("a\\b\x1bc"), r#"'a'\\'b'"$(printf '\033')"'c'"#);
        assert_eq!(operand("--state"), "' --state'");
    }

    fn reads_back(shell: &str) {
        for text in [r"\'; echo ran; #", r"a\\b\", "$(echo ran) `echo ran` (echo ran) {a,b} ~ * !!", "\x1b[2J'é\\\t\""]
        {
            let script = format!("printf %s {}", quote(text));
            let output = std::process::Command::new(shell).args(["-c", &script]).output().unwrap();
            assert_eq!(String::from_utf8_lossy(&output.stdout), text, "{shell}: {script}");
        }
    }

    #[test]
    fn sh_reads_a_word_back_as_it_was() {
        reads_back("sh");
    }

    #[test]
    #[ignore = "needs fish and zsh"]
    fn other_shells_read_a_word_back_as_it_was() {
        ["bash", "fish", "zsh"].into_iter().for_each(reads_back);
    }
}
