//! `sbi_common::store`

use sbi_common::{
    Problem,
    store::{Database, Documents, ErrorKind, Location, Param, Row, Sql, StoreError, Stored, Version, Written},
};
use serde::{Serialize, de::DeserializeOwned};
use std::{
    error::Error,
    fmt::{Debug, Display},
    path::PathBuf,
};

use crate::release::pins::Threadsafe;

implements! { Database: [Clone + Debug + Threadsafe]; }
functions! {
    Database::open(location: &Location, migrations: &[&'static str]) -> impl Future<Output = Result<Database,
        StoreError>> + Send;
    Database::read(this: &Database, sql: Sql) -> impl Future<Output = Result<Vec<Row>, StoreError>> + Send;
    Database::read_one(this: &Database, sql: Sql) -> impl Future<Output = Result<Option<Row>, StoreError>> + Send;
    Database::write(this: &Database, sql: Sql) -> impl Future<Output = Result<Written, StoreError>> + Send;
    Database::write_all(this: &Database, statements: impl IntoIterator<Item = Sql>)
        -> impl Future<Output = Result<Option<Vec<Written>>, StoreError>>;
    Database::count(this: &Database, table: &'static str) -> impl Future<Output = Result<u64, StoreError>> + Send;
}

implements! {
    [T] Documents<T>: [Threadsafe];
    [T: Debug] Documents<T>: [Debug];
}
functions! {
    Documents::new[T: Serialize + DeserializeOwned](database: &Database, table: &'static str) -> Documents<T>;
    Documents::get[T: Serialize + DeserializeOwned](this: &Documents<T>, id: &str)
        -> impl Future<Output = Result<Option<Stored<T>>, StoreError>>;
    Documents::put[T: Serialize + DeserializeOwned](this: &Documents<T>, id: &str, expected: Option<Version>,
        value: &T) -> Result<Sql, StoreError>;
    Documents::delete[T: Serialize + DeserializeOwned](this: &Documents<T>, id: &str, expected: Version) -> Sql;
    Documents::update[T: Serialize + DeserializeOwned, R, E: From<StoreError>](this: &Documents<T>, id: &str,
        change: impl FnMut(&mut Option<T>) -> Result<R, E>) -> impl Future<Output = Result<R, E>> => [R, E];
}

implements! { ErrorKind: [Debug + Clone + Copy + PartialEq + Eq + Threadsafe]; }
constants! {
    ErrorKind = ErrorKind::Locked, ErrorKind::DiskFull, ErrorKind::Unreachable, ErrorKind::Busy, ErrorKind::TooNew,
        ErrorKind::Damaged, ErrorKind::Invalid, ErrorKind::Statement;
}

implements! { Location: [Clone + Display + Debug + Threadsafe]; }
functions! {
    Location::sqlite(path: impl Into<PathBuf>) -> Location;
    Location::postgres(url: &str, schema: &str) -> Result<Location, StoreError>;
}

implements! {
    Param: [Debug + Clone + PartialEq + Eq + From<i64> + From<Option<i64>> + From<i32> + From<Option<i32>> +
        From<u32> + From<Option<u32>> + for<'a> From<&'a str> + for<'a> From<Option<&'a str>> +
        for<'a> From<&'a String> + for<'a> From<Option<&'a String>> + From<String> + From<Option<String>> +
        Threadsafe];
}
functions! {
    Param::Int(a: Option<i64>) -> Param;
    Param::Text(a: Option<String>) -> Param;
}

implements! { Row: [Debug + Clone + Threadsafe]; }
functions! {
    Row::int(this: &Row, column: usize) -> Result<i64, StoreError>;
    Row::text(this: &Row, column: usize) -> Result<&str, StoreError>;
    Row::json[T: DeserializeOwned](this: &Row, column: usize) -> Result<T, StoreError> => [T];
    Row::is_null(this: &Row, column: usize) -> bool;
}

implements! { Sql: [Debug + Clone + Threadsafe]; }
functions! {
    Sql::new(text: &'static str) -> Sql;
    Sql::bind(this: Sql, value: impl Into<Param>) -> Sql;
    Sql::required(this: Sql) -> Sql;
}

implements! {
    StoreError: [Debug + Clone + Display + Error + Threadsafe];
    Problem: [From<StoreError>];
}
functions! { StoreError::kind(this: &StoreError) -> ErrorKind; }

implements! {
    [T: Send] Stored<T>: [Send];
    [T: Sync] Stored<T>: [Sync];
    [T: Unpin] Stored<T>: [Unpin];
    [T: Debug] Stored<T>: [Debug];
    [T: Clone] Stored<T>: [Clone];
}
fields! { [T] Stored<T> { value: T, version: Version } }

implements! { Version: [Debug + Clone + Copy + PartialEq + Eq + Threadsafe]; }

implements! { Written: [Debug + Clone + Default + Threadsafe]; }
fields! { Written { changed: u64, rows: Vec<Row> } }
