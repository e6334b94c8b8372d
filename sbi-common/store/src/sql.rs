use serde::de::DeserializeOwned;
use sqlx::{AssertSqlSafe, SqlSafeStr, SqlStr};

use crate::{ErrorKind, StoreError};

/// One statement and the values of its `$1`, `$2`, ….
#[derive(Debug, Clone)]
#[must_use]
pub struct Sql {
    pub(crate) text: SqlStr,
    pub(crate) params: Vec<Param>,
    pub(crate) required: bool,
}

impl Sql {
    /// A statement. Its text is static so that no peer's input can become SQL.
    pub fn new(text: &'static str) -> Self {
        Self { text: SqlStr::from_static(text), params: Vec::new(), required: false }
    }

    /// For text put together from static parts.
    pub(crate) fn formatted(text: String) -> Self {
        Self { text: AssertSqlSafe(text).into_sql_str(), params: Vec::new(), required: false }
    }

    /// Gives the next placeholder its value.
    pub fn bind(mut self, value: impl Into<Param>) -> Self {
        self.params.push(value.into());
        self
    }

    /// Makes this a condition of [`write_all`](crate::Database::write_all): if it changes no row,
    /// nothing is written.
    pub fn required(self) -> Self {
        Self { required: true, ..self }
    }
}

/// A `BIGINT` or a `TEXT`, either of which may be null.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Param {
    /// A `BIGINT`.
    Int(Option<i64>),
    /// A `TEXT`.
    Text(Option<String>),
}

macro_rules! params {
    ($($type:ty => $variant:ident,)*) => {$(
        impl From<$type> for Param {
            fn from(value: $type) -> Self {
                Self::$variant(Some(value.into()))
            }
        }

        impl From<Option<$type>> for Param {
            fn from(value: Option<$type>) -> Self {
                Self::$variant(value.map(Into::into))
            }
        }
    )*};
}

params! {
    i64 => Int,
    i32 => Int,
    u32 => Int,
    &str => Text,
    &String => Text,
    String => Text,
}

/// One row of a result. Columns count from 0.
#[derive(Debug, Clone)]
pub struct Row(pub(crate) Vec<Param>);

impl Row {
    /// An integer column.
    pub fn int(&self, column: usize) -> Result<i64, StoreError> {
        match self.0.get(column) {
            Some(Param::Int(Some(value))) => Ok(*value),
            _ => Err(damaged(format!("column {column} is not an integer"))),
        }
    }

    /// A text column.
    pub fn text(&self, column: usize) -> Result<&str, StoreError> {
        match self.0.get(column) {
            Some(Param::Text(Some(value))) => Ok(value),
            _ => Err(damaged(format!("column {column} is not text"))),
        }
    }

    /// A text column that holds JSON.
    pub fn json<T: DeserializeOwned>(&self, column: usize) -> Result<T, StoreError> {
        serde_json::from_str(self.text(column)?).map_err(|error| damaged(error.to_string()))
    }

    /// Whether a column is null.
    pub fn is_null(&self, column: usize) -> bool {
        matches!(self.0.get(column), Some(Param::Int(None) | Param::Text(None)))
    }
}

fn damaged(detail: String) -> StoreError {
    StoreError::new(ErrorKind::Damaged, detail)
}

/// What a statement did.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Written {
    /// How many rows it inserted, updated or deleted.
    pub changed: u64,
    /// What its `RETURNING` clause gave.
    pub rows: Vec<Row>,
}
