use std::{fmt, path::PathBuf, sync::Arc};

use crate::{
    ErrorKind, StoreError,
    url::{self, Server},
};

/// Where one store is: a SQLite file, or a schema of a PostgreSQL database. Neither `Display` nor
/// `Debug` shows a password.
#[derive(Clone)]
pub struct Location(pub(crate) Engine);

#[derive(Clone)]
pub(crate) enum Engine {
    Sqlite(PathBuf),
    Postgres { url: Arc<str>, server: Arc<Server>, schema: String },
}

/// PostgreSQL cuts longer names short, which could make two stores one.
const MAX_SCHEMA_LENGTH: usize = 63;

impl Location {
    /// A SQLite file. It and its folder are made when it is first opened.
    pub fn sqlite(path: impl Into<PathBuf>) -> Self {
        Self(Engine::Sqlite(path.into()))
    }

    /// A schema in the database at a `postgres://` URL, made when it is first opened. The name is
    /// put in lower case, with `_` for each `-` and `.`.
    pub fn postgres(url: &str, schema: &str) -> Result<Self, StoreError> {
        let invalid = |detail: String| StoreError::new(ErrorKind::Invalid, detail);
        let form = "postgres://USER:PASSWORD@HOST:PORT/DATABASE?sslmode=MODE";
        let server = url::parse(url).ok_or_else(|| invalid(format!("its URL is not of the form {form}")))?;
        let name = schema.to_ascii_lowercase().replace(['-', '.'], "_");
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
        if !(1..=MAX_SCHEMA_LENGTH).contains(&name.len()) || !name.bytes().all(allowed) {
            return Err(invalid(format!("{schema:?} is not a schema name (up to 63 letters, digits and underscores)")));
        }
        Ok(Self(Engine::Postgres { url: url.into(), server: Arc::new(server), schema: name }))
    }

    /// Equal for two locations that one process can serve through the same connections.
    pub(crate) fn sharing_key(&self) -> String {
        match &self.0 {
            Engine::Sqlite(path) => format!("{:?}", std::path::absolute(path).as_ref().unwrap_or(path)),
            Engine::Postgres { url, schema, .. } => format!("{url} {schema}"),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Engine::Sqlite(path) => path.display().fmt(f),
            Engine::Postgres { server, schema, .. } => {
                let options = &server.options;
                let host = options.get_socket().map_or(options.get_host().into(), |folder| folder.to_string_lossy());
                let host = host.replace('/', "%2F");
                let port = options.get_port();
                let database = options.get_database().unwrap_or_default();
                write!(f, "postgres://{host}:{port}/{database} (schema {schema})")
            }
        }
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
