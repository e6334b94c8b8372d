use std::time::Duration;

use futures_util::future::join_all;
use sbi_types::Problem;
use tokio::net::{TcpListener, TcpStream};

use crate::{connection::Connection, *};

const FIRST: &str = "CREATE TABLE notes (id TEXT PRIMARY KEY, version BIGINT NOT NULL, body TEXT NOT NULL);
                     CREATE TABLE numbers (n BIGINT PRIMARY KEY, name TEXT);";
const SECOND: &str = "ALTER TABLE numbers ADD COLUMN extra BIGINT;";

fn postgres_url() -> String {
    std::env::var("SBILAB_POSTGRES").expect("SBILAB_POSTGRES names a PostgreSQL database")
}

fn fresh_schema(url: &str) -> Location {
    Location::postgres(url, &format!("test-{}", fastrand::u64(..))).unwrap()
}

macro_rules! on_both_engines {
    ($($test:ident,)*) => {
        mod sqlite {$(
            #[tokio::test]
            async fn $test() {
                let folder = tempfile::tempdir().unwrap();
                super::$test(super::Location::sqlite(folder.path().join("new/store.db"))).await;
            }
        )*}

        mod postgres {$(
            #[tokio::test]
            #[ignore = "needs PostgreSQL at SBILAB_POSTGRES"]
            async fn $test() {
                super::$test(super::fresh_schema(&super::postgres_url())).await;
            }
        )*}
    };
}

on_both_engines! {
    acknowledged_writes_are_there_after_a_migration,
    a_store_from_a_newer_release_is_refused,
    a_bad_statement_fails_alone,
    an_unmet_condition_undoes_its_whole_job_and_no_other,
    racing_processes_lose_no_update,
    writers_in_several_processes_take_turns,
    a_stale_version_does_not_match_a_document_made_again,
    a_held_lock_is_named_and_passes,
}

fn insert(n: i64) -> Sql {
    Sql::new("INSERT INTO numbers (n) VALUES ($1)").bind(n)
}

async fn numbers(database: &Database) -> Vec<i64> {
    let rows = database.read(Sql::new("SELECT n FROM numbers ORDER BY n")).await.unwrap();
    rows.iter().map(|row| row.int(0).unwrap()).collect()
}

async fn two_processes(location: &Location) -> [Database; 2] {
    let (one, other) =
        tokio::join!(Database::open_unshared(location, &[FIRST]), Database::open_unshared(location, &[FIRST]));
    [one.unwrap(), other.unwrap()]
}

async fn write_once_healed(database: &Database, sql: Sql) {
    let healed = async {
        while database.write(sql.clone()).await.is_err() {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(30), healed).await.unwrap();
}

async fn acknowledged_writes_are_there_after_a_migration(location: Location) {
    let database = Database::open(&location, &[FIRST]).await.unwrap();
    for written in join_all((0..300).map(|n| database.write(insert(n)))).await {
        assert_eq!(written.unwrap().changed, 1);
    }
    drop(database);
    let database = Database::open(&location, &[FIRST, SECOND]).await.unwrap();
    assert_eq!(numbers(&database).await, Vec::from_iter(0..300));
    assert_eq!(database.count("numbers").await.unwrap(), 300);
    let update = Sql::new("UPDATE numbers SET name = $1, extra = $2 WHERE n = 7 RETURNING name, extra, 1");
    let written = database.write(update.bind("seven").bind(None::<i64>)).await.unwrap();
    let row = &written.rows[0];
    assert_eq!((written.changed, row.text(0).unwrap(), row.is_null(1), row.int(2).unwrap()), (1, "seven", true, 1));
}

async fn a_store_from_a_newer_release_is_refused(location: Location) {
    let _newer = Database::open(&location, &[FIRST, SECOND]).await.unwrap();
    let error = Database::open(&location, &[FIRST]).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TooNew);
    assert!(error.to_string().contains(&format!("{location} was written by a newer release")), "{error}");
}

async fn a_bad_statement_fails_alone(location: Location) {
    let database = Database::open(&location, &[FIRST]).await.unwrap();
    let results = join_all([1, 2, 1, 3].map(|n| database.write(insert(n)))).await;
    let failures: Vec<_> = results.iter().map(|result| result.as_ref().err().map(StoreError::kind)).collect();
    assert_eq!(failures, [None, None, Some(ErrorKind::Statement), None]);
    assert!(database.write_all([insert(4), insert(1)]).await.is_err());
    assert_eq!(numbers(&database).await, [1, 2, 3]);
}

async fn an_unmet_condition_undoes_its_whole_job_and_no_other(location: Location) {
    let database = Database::open(&location, &[FIRST]).await.unwrap();
    let delete = |n: i64| Sql::new("DELETE FROM numbers WHERE n = $1").bind(n).required();
    let jobs = [[insert(1), insert(2)], [insert(3), delete(2)], [insert(4), delete(9)], [delete(9), insert(5)]];
    let results = join_all(jobs.map(|job| database.write_all(job))).await;
    let applied: Vec<_> = results.into_iter().map(|result| result.unwrap().is_some()).collect();
    assert_eq!(applied, [true, true, false, false]);
    assert_eq!(numbers(&database).await, [1, 3]);
}

async fn racing_processes_lose_no_update(location: Location) {
    let tables = two_processes(&location).await.map(|database| Documents::<u32>::new(&database, "notes"));
    let add = |value: &mut Option<u32>| {
        *value.get_or_insert(0) += 1;
        Ok::<_, StoreError>(())
    };
    for result in join_all((0..20).map(|n| tables[n % 2].update("sum", add))).await {
        result.unwrap();
    }
    assert_eq!(tables[0].get("sum").await.unwrap().unwrap().value, 20);
}

async fn writers_in_several_processes_take_turns(location: Location) {
    let databases = two_processes(&location).await;
    let next = Sql::new("INSERT INTO numbers (n) SELECT COALESCE(MAX(n), 0) + 1 FROM numbers");
    for result in join_all((0..400).map(|n| databases[n % 2].write(next.clone()))).await {
        result.unwrap();
    }
    assert_eq!(numbers(&databases[1]).await, Vec::from_iter(1..=400));
}

async fn a_stale_version_does_not_match_a_document_made_again(location: Location) {
    let database = Database::open(&location, &[FIRST]).await.unwrap();
    let notes = Documents::<u32>::new(&database, "notes");
    let changed = async |sql| database.write(sql).await.unwrap().changed;
    assert_eq!(changed(notes.put("a", None, &1).unwrap()).await, 1);
    assert_eq!(changed(notes.put("a", None, &2).unwrap()).await, 0);
    let stale = notes.get("a").await.unwrap().unwrap().version;
    assert_eq!(changed(notes.delete("a", stale)).await, 1);
    assert_eq!(changed(notes.put("a", None, &3).unwrap()).await, 1);
    assert_eq!(changed(notes.put("a", Some(stale), &4).unwrap()).await, 0);
    assert_eq!(notes.get("a").await.unwrap().unwrap().value, 3);
}

async fn a_held_lock_is_named_and_passes(location: Location) {
    let database = Database::open(&location, &[FIRST]).await.unwrap();
    let mut other = Connection::open(&location).await.unwrap();
    if !other.locks_implicitly() {
        other.execute("SET idle_in_transaction_session_timeout = 0").await.unwrap();
    }
    other.begin().await.unwrap();
    let problem = Problem::from(database.write(insert(1)).await.unwrap_err());
    assert_eq!(problem.status(), 500);
    assert!(problem.detail().starts_with("the database is locked by another process"), "{problem}");
    assert!(numbers(&database).await.is_empty());
    other.execute("ROLLBACK").await.unwrap();
    write_once_healed(&database, insert(2)).await;
    assert_eq!(numbers(&database).await, [2]);
}

#[tokio::test]
async fn a_full_disk_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let database = Database::open(&Location::sqlite(folder.path().join("store.db")), &[FIRST]).await.unwrap();
    database.write(Sql::new("PRAGMA max_page_count = 1")).await.unwrap();
    let large = Sql::new("INSERT INTO numbers VALUES (1, $1)").bind("x".repeat(100_000));
    let problem = Problem::from(database.write(large).await.unwrap_err());
    assert_eq!(problem.cause(), Some("INSUFFICIENT_RESOURCES"));
    assert!(problem.detail().contains("the disk is full"), "{problem}");

    numbers(&database).await;
    assert_eq!(database.failure().map(|error| error.kind()), Some(ErrorKind::DiskFull), "a read is no recovery");
    database.write(insert(2)).await.unwrap();
    assert!(database.failure().is_none());
}

#[tokio::test]
async fn a_file_that_is_no_database_is_refused_and_left_alone() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let text = "not a database ".repeat(100);
    std::fs::write(&file, &text).unwrap();
    let error = Database::open(&Location::sqlite(file.path()), &[FIRST]).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Damaged);
    assert_eq!(std::fs::read_to_string(&file).unwrap(), text);
}

#[tokio::test]
async fn no_error_shows_the_password() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("postgres://lab:hunter2@{}/lab", listener.local_addr().unwrap());
    tokio::spawn(async move { while listener.accept().await.is_ok() {} });
    let location = fresh_schema(&url);
    let unreachable = Database::open(&location, &[FIRST]).await.unwrap_err();
    assert_eq!(unreachable.kind(), ErrorKind::Unreachable);
    let malformed = Location::postgres("postgres://lab:hunter2@host:port/lab", "a").unwrap_err();
    let shown = format!("{location:?} {unreachable} {unreachable:?} {malformed} {malformed:?}");
    assert!(!shown.contains("hunter2"), "{shown}");
    assert!(Location::postgres(&url, "a\"; DROP").is_err());
}

#[tokio::test]
#[ignore = "needs PostgreSQL at SBILAB_POSTGRES, with its socket and its server.crt for localhost in SBILAB_POSTGRES_FOLDER"]
async fn postgres_is_reached_by_tls_or_by_its_socket() {
    let folder = std::env::var("SBILAB_POSTGRES_FOLDER").unwrap();
    let options: sqlx::postgres::PgConnectOptions = postgres_url().parse().unwrap();
    let is_encrypted = async |host: &str, query: &str| {
        let url = format!("postgres://{}@{host}:{}/postgres?{query}", options.get_username(), options.get_port());
        let database = Database::open(&fresh_schema(&url), &[FIRST]).await.map_err(|error| error.to_string())?;
        let own = Sql::new("SELECT ssl::text FROM pg_stat_ssl WHERE pid = pg_backend_pid()");
        Ok::<_, String>(database.read_one(own).await.unwrap().unwrap().text(0).unwrap() == "true")
    };
    let trusting = |mode: &str| format!("sslmode={mode}&sslrootcert={folder}/server.crt");
    assert_eq!(is_encrypted("127.0.0.1", "sslmode=disable").await, Ok(false));
    assert_eq!(is_encrypted("127.0.0.1", "sslmode=require").await, Ok(true));
    assert_eq!(is_encrypted("127.0.0.1", &trusting("verify-ca")).await, Ok(true));
    assert_eq!(is_encrypted("localhost", &trusting("verify-full")).await, Ok(true));
    assert!(is_encrypted("127.0.0.1", &trusting("verify-full")).await.unwrap_err().contains("not valid for name"));
    assert!(is_encrypted("localhost", "sslmode=verify-full").await.unwrap_err().contains("UnknownIssuer"));
    assert_eq!(is_encrypted("", &format!("host={folder}&sslmode=require")).await, Ok(false));
}

#[tokio::test]
#[ignore = "needs PostgreSQL at SBILAB_POSTGRES"]
async fn a_postgres_outage_is_an_error_that_heals_and_loses_nothing() {
    let url = postgres_url();
    let options: sqlx::postgres::PgConnectOptions = url.parse().unwrap();
    let server = format!("{}:{}", options.get_host(), options.get_port());
    let cable = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let by_cable = url.replace(&server, &cable.local_addr().unwrap().to_string());
    let (plugged, watch) = tokio::sync::watch::channel(true);
    tokio::spawn(async move {
        while let Ok((mut near, _)) = cable.accept().await {
            let (mut far, mut watch) = (TcpStream::connect(&server).await.unwrap(), watch.clone());
            tokio::spawn(async move {
                tokio::select! {
                    biased;
                    _ = watch.wait_for(|plugged| !plugged) => {}
                    _ = tokio::io::copy_bidirectional(&mut near, &mut far) => {}
                }
            });
        }
    });
    let database = Database::open(&fresh_schema(&by_cable), &[FIRST]).await.unwrap();
    database.write(insert(1)).await.unwrap();
    assert_eq!(numbers(&database).await, [1]);

    plugged.send_replace(false);
    assert_eq!(database.write(insert(2)).await.unwrap_err().kind(), ErrorKind::Unreachable);

    plugged.send_replace(true);
    write_once_healed(&database, insert(3)).await;
    assert_eq!(numbers(&database).await, [1, 3], "the reader replaces its closed connection unasked");
}
