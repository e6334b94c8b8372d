//! JSON documents under optimistic concurrency: how any member of a set can serve any context.

use std::marker::PhantomData;

use serde::{Serialize, de::DeserializeOwned};

use crate::{Database, ErrorKind, Sql, StoreError};

/// How often [`Documents::update`] loses a race before it gives up.
const MAX_ATTEMPTS: usize = 64;

/// A table with the columns `id TEXT PRIMARY KEY, version BIGINT NOT NULL, body TEXT NOT NULL`.
#[derive(Debug)]
pub struct Documents<T> {
    database: Database,
    select: Sql,
    insert: Sql,
    replace: Sql,
    delete: Sql,
    document: PhantomData<fn() -> T>,
}

/// Names one state of a document. It is random, so a document that was deleted and made again is
/// not taken for the old one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Version(i64);

/// A document as it was read.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Stored<T> {
    /// The document.
    pub value: T,
    /// What a conditional write compares.
    pub version: Version,
}

impl<T: Serialize + DeserializeOwned> Documents<T> {
    /// The documents of one table.
    pub fn new(database: &Database, table: &'static str) -> Self {
        let condition = |text: String| Sql::formatted(text).required();
        Self {
            database: database.clone(),
            select: Sql::formatted(format!("SELECT body, version FROM {table} WHERE id = $1")),
            insert: condition(format!(
                "INSERT INTO {table} (id, version, body) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING"
            )),
            replace: condition(format!("UPDATE {table} SET version = $2, body = $3 WHERE id = $1 AND version = $4")),
            delete: condition(format!("DELETE FROM {table} WHERE id = $1 AND version = $2")),
            document: PhantomData,
        }
    }

    /// Reads one.
    pub async fn get(&self, id: &str) -> Result<Option<Stored<T>>, StoreError> {
        let row = self.database.read_one(self.select.clone().bind(id)).await?;
        row.map(|row| Ok(Stored { value: row.json(0)?, version: Version(row.int(1)?) })).transpose()
    }

    /// The [required](Sql::required) statement that writes `value`, if the document is still at
    /// version `expected`, or still absent if that is `None`.
    pub fn put(&self, id: &str, expected: Option<Version>, value: &T) -> Result<Sql, StoreError> {
        Ok(self.put_text(id, expected, encode(value)?))
    }

    fn put_text(&self, id: &str, expected: Option<Version>, body: String) -> Sql {
        let fill = |sql: &Sql| sql.clone().bind(id).bind(fastrand::i64(..)).bind(body);
        match expected {
            Some(version) => fill(&self.replace).bind(version.0),
            None => fill(&self.insert),
        }
    }

    /// The [required](Sql::required) statement that deletes the document if it is still at `expected`.
    pub fn delete(&self, id: &str, expected: Version) -> Sql {
        self.delete.clone().bind(id).bind(expected.0)
    }

    /// Reads a document, lets `change` edit, make or remove it, and writes it back unless someone
    /// else wrote first, in which case `change` runs again. Nothing is written if `change` fails or
    /// changes nothing.
    pub async fn update<R, E: From<StoreError>>(
        &self,
        id: &str,
        mut change: impl FnMut(&mut Option<T>) -> Result<R, E>,
    ) -> Result<R, E> {
        for _ in 0..MAX_ATTEMPTS {
            let row = self.database.read_one(self.select.clone().bind(id)).await?;
            let mut value = row.as_ref().map(|row| row.json(0)).transpose()?;
            let before = row.as_ref().map(|row| row.text(0)).transpose()?;
            let version = row.as_ref().map(|row| row.int(1).map(Version)).transpose()?;
            let result = change(&mut value)?;
            let sql = match (value.as_ref().map(encode).transpose()?, version) {
                (Some(after), _) if Some(after.as_str()) != before => self.put_text(id, version, after),
                (None, Some(version)) => self.delete(id, version),
                _ => return Ok(result),
            };
            if self.database.write(sql).await?.changed > 0 {
                return Ok(result);
            }
        }
        Err(StoreError::new(ErrorKind::Busy, format!("others changed {id} first, {MAX_ATTEMPTS} times over")).into())
    }
}

fn encode<T: Serialize>(value: &T) -> Result<String, StoreError> {
    serde_json::to_string(value).map_err(|error| StoreError::new(ErrorKind::Statement, error.to_string()))
}
