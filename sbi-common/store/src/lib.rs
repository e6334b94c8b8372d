//! Durable state in SQLite or PostgreSQL, which the members of an NF set share
//! (TS 29.500 clause 6.5.3). A node names this crate as `sbi_common::store`.
//!
//! Both engines take the same SQL, with `$1` placeholders and `BIGINT` and `TEXT` columns, and both
//! run one writer at a time across all processes, so a write sees every earlier one. Writes that
//! arrive together are committed together, and each is acknowledged only once it is on disk.
//!
//! ```
//! use sbi_store::{Database, Location, Sql};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! let location = Location::sqlite(folder.path().join("pets.db"));
//! let database = Database::open(&location, &["CREATE TABLE pets (name TEXT PRIMARY KEY, legs BIGINT)"]).await?;
//! database.write(Sql::new("INSERT INTO pets VALUES ($1, $2)").bind("cat").bind(4)).await?;
//! let row = database.read_one(Sql::new("SELECT legs FROM pets WHERE name = $1").bind("cat")).await?;
//! assert_eq!(row.ok_or("no cat")?.int(0)?, 4);
//! # Ok(()) }
//! ```

mod connection;
mod database;
mod documents;
mod error;
mod health;
mod location;
mod reconnect;
mod sql;
#[cfg(test)]
mod tests;
mod url;
mod writer;

pub use database::Database;
pub use documents::{Documents, Stored, Version};
pub use error::{ErrorKind, StoreError};
pub use location::Location;
pub use sql::{Param, Row, Sql, Written};
