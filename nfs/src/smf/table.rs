//! The stored sessions and the address pool. A session and its address are written and deleted in
//! one transaction, so no stop can leak an address or give one out twice.

use std::{net::Ipv4Addr, ops::RangeInclusive};

use ipnet::Ipv4Net;
use sbi_common::{
    Cause, Problem,
    ids::Supi,
    store::{Database, Documents, Sql},
};

use super::session::{Reference, Session};
use crate::{cause, wire};

/// How many addresses to guess at before searching for a free one, which is slow in a large pool.
const GUESSES: usize = 4;

/// How often a write loses a race before it gives up.
const MAX_ATTEMPTS: usize = 64;

pub(super) struct Table {
    database: Database,
    sessions: Documents<Session>,
    pool: Pool,
}

fn key(supi: &Supi, id: u8) -> String {
    format!("{supi}-{id}")
}

fn contended() -> Problem {
    Problem::new(Cause::INSUFFICIENT_RESOURCES, "other requests kept changing the session or taking its address")
}

impl Table {
    pub(super) fn new(database: &Database, pool: Ipv4Net) -> Self {
        Self { database: database.clone(), sessions: Documents::new(database, "pdu_sessions"), pool: Pool::new(pool) }
    }

    /// The session that has the reference's SUPI and id, whatever its token.
    pub(super) async fn occupant(&self, reference: &Reference) -> Result<Option<Session>, Problem> {
        Ok(self.sessions.get(&key(&reference.supi, reference.id)).await?.map(|stored| stored.value))
    }

    /// The session at a reference from a URI, if it is of the kind that the URI is for.
    pub(super) async fn find(
        &self,
        reference: &str,
        is_right_kind: impl Fn(&Session) -> bool,
    ) -> Result<Session, Problem> {
        let reference = reference.parse()?;
        let found = self.occupant(&reference).await?.filter(|it| it.reference == reference && is_right_kind(it));
        let session = found.ok_or_else(Reference::not_found)?;
        sbi_common::call::count_load(session.slice, &session.dnn);
        Ok(session)
    }

    pub(super) async fn of_ue(&self, supi: &Supi) -> Result<Vec<Session>, Problem> {
        let mut sessions = Vec::new();
        for id in wire::SESSION_IDS {
            sessions.extend(self.sessions.get(&key(supi, id)).await?.map(|stored| stored.value));
        }
        Ok(sessions)
    }

    pub(super) async fn edit(&self, reference: &Reference, change: impl Fn(&mut Session)) -> Result<(), Problem> {
        let edit = |stored: &mut Option<Session>| {
            stored.as_mut().filter(|it| it.reference == *reference).map(&change).ok_or_else(Reference::not_found)
        };
        self.sessions.update(&key(&reference.supi, reference.id), edit).await
    }

    /// Stores a session, with an address if it is anchored here. A repeat keeps the address it had.
    pub(super) async fn insert(&self, mut session: Session) -> Result<Session, Problem> {
        let key = key(&session.reference.supi, session.reference.id);
        // It is likeliest to be absent, so the first try does not look.
        let mut stored = None;
        for attempt in 0..MAX_ATTEMPTS {
            let mut claim = None;
            match &stored {
                Some((_, older)) if !is_repeat(older, &session) => {
                    return Err(Problem::new(
                        Cause::UNSPECIFIED_NF_FAILURE,
                        "another request has just taken the session's id",
                    ));
                }
                _ if !session.is_anchored_here() => {}
                Some((_, same)) => session.grant.address = same.grant.address,
                None => {
                    let address = match attempt {
                        0..GUESSES => self.pool.guess(&format!("{key} {attempt}")),
                        _ => self.pool.search(&self.database).await?,
                    };
                    session.grant.address = address;
                    claim = Some(Pool::claim(address, &key));
                }
            }
            let put = self.sessions.put(&key, stored.map(|(version, _)| version), &session)?;
            if self.database.write_all([put].into_iter().chain(claim)).await?.is_some() {
                return Ok(session);
            }
            stored = self.sessions.get(&key).await?.map(|stored| (stored.version, stored.value));
        }
        Err(contended())
    }

    /// Deletes a session, if it is still there, and frees its address.
    pub(super) async fn remove(&self, reference: &Reference) -> Result<(), Problem> {
        let key = key(&reference.supi, reference.id);
        for _ in 0..MAX_ATTEMPTS {
            let Some(stored) = self.sessions.get(&key).await?.filter(|it| it.value.reference == *reference) else {
                return Ok(());
            };
            let free = stored.value.is_anchored_here().then(|| Pool::free(stored.value.grant.address));
            let delete = self.sessions.delete(&key, stored.version);
            // Nothing is written if another member has changed the row since it was read.
            let written = self.database.write_all([delete].into_iter().chain(free)).await?;
            if written.is_some() {
                return Ok(());
            }
        }
        Err(contended())
    }
}

fn is_repeat(older: &Session, new: &Session) -> bool {
    older.reference == new.reference && older.is_anchored_here() == new.is_anchored_here()
}

struct Pool {
    network: Ipv4Net,
    hosts: RangeInclusive<u32>,
}

impl Pool {
    fn new(network: Ipv4Net) -> Self {
        let edge = u32::from(network.prefix_len() < 31);
        Self { network, hosts: network.network().to_bits() + edge..=network.broadcast().to_bits() - edge }
    }

    /// Spreads sessions over the pool, and gives a UE the same address in every run.
    fn guess(&self, seed: &str) -> Ipv4Addr {
        let size = u64::from(self.hosts.end() - self.hosts.start()) + 1;
        Ipv4Addr::from_bits(self.hosts.start() + (wire::digest(seed) % size) as u32)
    }

    /// Any free address is the first, or follows one that is taken, or follows another free one.
    async fn search(&self, database: &Database) -> Result<Ipv4Addr, Problem> {
        let gaps = Sql::new(
            "SELECT candidate FROM \
             (SELECT $1 AS candidate UNION ALL SELECT address + 1 FROM addresses WHERE address >= $1 AND address < $2) AS next \
             WHERE NOT EXISTS (SELECT 1 FROM addresses WHERE address = candidate) LIMIT 32",
        );
        let rows = database.read(gaps.bind(*self.hosts.start()).bind(*self.hosts.end())).await?;
        let row = fastrand::choice(&rows).ok_or_else(|| {
            Problem::new(
                cause::INSUFFICIENT_RESOURCES_SLICE_DNN,
                format!("every address in {} is in use", self.network),
            )
        })?;
        Ok(Ipv4Addr::from_bits(row.int(0)? as u32))
    }

    fn claim(address: Ipv4Addr, session: &str) -> Sql {
        let insert = Sql::new("INSERT INTO addresses (address, session) VALUES ($1, $2) ON CONFLICT DO NOTHING");
        insert.bind(address.to_bits()).bind(session).required()
    }

    fn free(address: Ipv4Addr) -> Sql {
        Sql::new("DELETE FROM addresses WHERE address = $1").bind(address.to_bits())
    }
}
