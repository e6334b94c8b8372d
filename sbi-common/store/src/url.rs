//! A `postgres://` URL as psql reads it, where sqlx would read it otherwise.

use std::path::PathBuf;

use sqlx::postgres::{PgConnectOptions, PgSslMode};

/// The parameters that sqlx knows. It would log any other with its value, which may be a secret.
const KNOWN: &str = "host hostaddr port dbname user password application_name options statement-cache-capacity \
                     sslmode ssl-mode sslrootcert ssl-root-cert ssl-ca sslcert ssl-cert sslkey ssl-key";

pub(crate) struct Server {
    pub(crate) options: PgConnectOptions,
    /// The names of the parameters that have no effect.
    pub(crate) ignored: Vec<String>,
}

/// There is no error, since the parser's own message may quote the URL, and so the password.
pub(crate) fn parse(url: &str) -> Option<Server> {
    let rest = url.strip_prefix("postgres://").or_else(|| url.strip_prefix("postgresql://"))?;
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (mut authority, database) = rest.split_once('/').unwrap_or((rest, ""));
    let mut given: Vec<(&str, &str)> = Vec::new();
    let (user, address) = authority.rsplit_once('@').unwrap_or(("", authority));
    if address.is_empty() || address.starts_with(':') {
        // With no host, the rest of the authority makes no URL, so it goes into parameters.
        let (name, password) = user.split_once(':').unwrap_or((user, ""));
        given.extend([("user", name), ("password", password), ("port", address.trim_start_matches(':'))]);
        authority = "";
    }
    given.extend(query.split('&').filter_map(|parameter| parameter.split_once('=')));
    given.retain(|(_, value)| !value.is_empty());

    let is_known = |name: &str| KNOWN.split(' ').any(|known| known == name) || name.starts_with("options[");
    let (mut known, unknown): (Vec<_>, Vec<_>) = given.into_iter().partition(|(name, _)| is_known(name));
    // sqlx has the public CAs built in.
    let trusts_public_cas = known.contains(&("sslrootcert", "system"));
    known.retain(|parameter| *parameter != ("sslrootcert", "system"));
    let names_a_ca = known.iter().any(|(name, _)| ["sslrootcert", "ssl-root-cert", "ssl-ca"].contains(name));
    // In a form a plus is a space, but not to psql.
    let encode = |(name, value): &(&str, &str)| format!("{name}={}", value.replace('+', "%2B").replace('&', "%26"));
    let query = Vec::from_iter(known.iter().map(encode)).join("&");
    let mut options: PgConnectOptions = format!("postgres://{authority}/{database}?{query}").parse().ok()?;

    let mut has_ca = names_a_ca || std::env::var_os("PGSSLROOTCERT").is_some();
    if let Some(usual) = usual_ca().filter(|_| !has_ca && !trusts_public_cas) {
        options = options.ssl_root_cert(usual);
        has_ca = true;
    }
    let is_socket = options.get_socket().is_some() || options.get_host().starts_with('/');
    let mode = match options.get_ssl_mode() {
        _ if is_socket => PgSslMode::Disable,
        _ if trusts_public_cas => PgSslMode::VerifyFull,
        // sqlx would never try TLS, and so fail with a server that demands it.
        PgSslMode::Allow => PgSslMode::Prefer,
        PgSslMode::Require if has_ca => PgSslMode::VerifyCa,
        mode => mode,
    };
    // What does not look like a name may be a part of a password that was not percent-encoded.
    let is_name = |name: &&str| name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
    let ignored = unknown.into_iter().map(|(name, _)| name).filter(is_name).map(str::to_owned).collect();
    Some(Server { options: options.ssl_mode(mode), ignored })
}

fn usual_ca() -> Option<PathBuf> {
    Some(std::env::home_dir()?.join(".postgresql/root.crt")).filter(|path| path.is_file())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_socket_folder_is_taken_in_each_form_and_never_with_tls() {
        for url in [
            "postgres://lab:a&b+c@:5433/db?host=/run/pg&sslmode=require",
            "postgresql:///db?host=%2Frun%2Fpg&port=5433&user=lab",
            "postgres://lab@%2Frun%2Fpg:5433/db",
        ] {
            let options = parse(url).unwrap().options;
            assert_eq!(options.get_socket(), Some(&"/run/pg".into()), "{url}");
            assert_eq!((options.get_username(), options.get_port(), options.get_database()), ("lab", 5433, Some("db")));
            assert!(matches!(options.get_ssl_mode(), PgSslMode::Disable));
        }
    }

    #[test]
    fn a_ca_makes_require_verify() {
        let mode = |query: &str| parse(&format!("postgres://db/lab?{query}")).map(|it| it.options.get_ssl_mode());
        assert!(matches!(mode("sslmode=require&sslrootcert=ca.pem"), Some(PgSslMode::VerifyCa)));
        assert!(matches!(mode("sslrootcert=system"), Some(PgSslMode::VerifyFull)));
        assert!(mode("sslmode=perhaps").is_none());
    }

    #[test]
    fn an_unknown_parameter_is_kept_from_sqlx_and_named_without_its_value() {
        let server = parse("postgres://db/lab?sslpassword=hunter2&connect_timeout=3").unwrap();
        assert_eq!(server.ignored, ["sslpassword", "connect_timeout"]);
    }
}
