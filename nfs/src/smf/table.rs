//! The stored sessions and the address pool. A session and its address are written and deleted in
//! one transaction, so no stop can leak an address or give one out twice.

use std::{
    net::{Ipv4Addr, Ipv6Addr},
    ops::RangeInclusive,
    time::Duration,
};

use ipnet::Ipv4Net;
use sbi_common::{
    Cause, Problem, call,
    ids::Supi,
    store::{Database, Documents, Sql},
};

use super::session::{Reference, Session};
use crate::{
    cause,
    grant::{self, Grant},
    sdm::{Expiry, Renewals},
    waiters::Waiters,
    wire,
};

/// How many addresses to guess at before searching for a free one, which is slow in a large pool.
const GUESSES: usize = 4;

/// How often a write loses a race before it gives up.
const MAX_ATTEMPTS: usize = 64;

pub(super) struct Table {
    database: Database,
    sessions: Documents<Session>,
    pool: Pool,
    waiters: Waiters,
    pub(super) renewals: Renewals,
}

fn key(supi: &Supi, id: u8) -> String {
    format!("{supi}-{id}")
}

fn contended() -> Problem {
    Problem::new(Cause::INSUFFICIENT_RESOURCES, "other requests kept changing the session or taking its address")
}

impl Table {
    pub(super) fn new(database: &Database, pool: Ipv4Net) -> Self {
        Self {
            database: database.clone(),
            sessions: Documents::new(database, "pdu_sessions"),
            pool: Pool::new(pool),
            waiters: Waiters::new(),
            renewals: Renewals::new(database),
        }
    }

    pub(super) async fn by_key(&self, key: &str) -> Result<Option<Session>, Problem> {
        Ok(self.sessions.get(key).await?.map(|stored| stored.value))
    }

    /// The session that has the reference's SUPI and id, whatever its token.
    pub(super) async fn occupant(&self, reference: &Reference) -> Result<Option<Session>, Problem> {
        self.by_key(&key(&reference.supi, reference.id)).await
    }

    pub(super) async fn get(&self, reference: &Reference) -> Result<Option<Session>, Problem> {
        Ok(self.occupant(reference).await?.filter(|session| session.reference == *reference))
    }

    /// The session at a reference from a URI, if it is of the kind that the URI is for.
    pub(super) async fn find(&self, reference: &str, is_right_kind: fn(&Session) -> bool) -> Result<Session, Problem> {
        let bare = reference.strip_prefix("urn:uuid:");
        if bare.is_some() {
            call::tolerate("urn:uuid: stands before an SM context's reference", "TS 29.502 6.1.3.3.2")?;
        }
        let found = self.get(&bare.unwrap_or(reference).parse()?).await?;
        let session = found.filter(is_right_kind).ok_or_else(Reference::not_found)?;
        call::count_load(session.slice, &session.dnn);
        Ok(session)
    }

    pub(super) async fn of_ue(&self, supi: &Supi) -> Result<Vec<Session>, Problem> {
        let mut sessions = Vec::new();
        for id in wire::SESSION_IDS {
            sessions.extend(self.by_key(&key(supi, id)).await?);
        }
        Ok(sessions)
    }

    /// Changes a session, and gives it as it then is.
    pub(super) async fn edit(&self, reference: &Reference, change: impl Fn(&mut Session)) -> Result<Session, Problem> {
        self.edit_if_present(reference, change).await?.ok_or_else(Reference::not_found)
    }

    pub(super) async fn edit_if_present(
        &self,
        reference: &Reference,
        change: impl Fn(&mut Session),
    ) -> Result<Option<Session>, Problem> {
        let edit = |stored: &mut Option<Session>| {
            let Some(session) = stored.as_mut().filter(|it| it.reference == *reference) else { return Ok(None) };
            change(session);
            Ok::<_, Problem>(Some(session.clone()))
        };
        let edited = self.sessions.update(&key(&reference.supi, reference.id), edit).await?;
        self.waiters.wake(&reference.supi);
        Ok(edited)
    }

    /// Waits until a session satisfies `condition`, and gives it; none if it ends or `timeout` runs out first.
    pub(super) async fn wait_for(
        &self,
        reference: &Reference,
        timeout: Duration,
        condition: fn(&Session) -> bool,
    ) -> Result<Option<Session>, Problem> {
        let look = || async {
            let stored = self.get(reference).await?;
            Ok(stored.as_ref().is_none_or(condition).then_some(stored))
        };
        Ok(self.waiters.wait_for(&reference.supi, timeout, look).await?.flatten())
    }

    /// Stores a session, with addresses if it is anchored here, and the expiry of its SDM subscription.
    /// If another try of the same request has stored one meanwhile, gives that instead.
    pub(super) async fn insert(&self, mut session: Session, expiry: Expiry) -> Result<Session, Problem> {
        let key = key(&session.reference.supi, session.reference.id);
        let subscribed = session.grant;
        let is_static = !subscribed.address.is_unspecified();
        for attempt in 0..MAX_ATTEMPTS {
            let mut claim = None;
            if session.is_anchored_here() {
                let address = match attempt {
                    _ if is_static => subscribed.address,
                    0..GUESSES => self.pool.guess(&format!("{key} {attempt}")),
                    _ => self.pool.search(&self.database).await.inspect_err(|problem| {
                        if problem.is(cause::INSUFFICIENT_RESOURCES_SLICE_DNN) {
                            call::count_shortage(session.slice, &session.dnn);
                        }
                    })?,
                };
                session.grant = with_addresses(subscribed, address);
                claim = Some(Pool::claim(address, &key));
            }
            let put = self.sessions.put(&key, None, &session)?;
            let renewal = expiry.map(|expiry| Renewals::schedule(&key, expiry));
            if self.database.write_all([put].into_iter().chain(claim).chain(renewal)).await?.is_some() {
                expiry.inspect(|&expiry| self.renewals.scheduled(expiry));
                return Ok(session);
            }
            // Either the session's id or its address was taken.
            match self.by_key(&key).await? {
                Some(older) if older.is_repeated_by(&session) => return Ok(older),
                Some(_) => {
                    return Err(Problem::new(
                        Cause::UNSPECIFIED_NF_FAILURE,
                        "another request has just taken the session's id",
                    ));
                }
                None if is_static => {
                    let detail = format!("another session has the static address {}", subscribed.address);
                    return Err(Problem::new(cause::INSUFFICIENT_RESOURCES_SLICE_DNN, detail));
                }
                None => {}
            }
        }
        Err(contended())
    }

    /// Deletes a session, if it is still there, and frees its address. Gives it as it last was.
    pub(super) async fn remove(&self, session: &Session) -> Result<Option<Session>, Problem> {
        let reference = &session.reference;
        let key = key(&reference.supi, reference.id);
        let is_same = |stored: &Session| stored.reference == *reference && stored.serial == session.serial;
        for _ in 0..MAX_ATTEMPTS {
            let Some(stored) = self.sessions.get(&key).await?.filter(|stored| is_same(&stored.value)) else {
                return Ok(None);
            };
            let mut statements = vec![self.sessions.delete(&key, stored.version)];
            if stored.value.is_anchored_here() {
                statements.extend([Pool::free(stored.value.grant.address), Renewals::cancel(&key)]);
            }
            // Nothing is written if another member has changed the row since it was read.
            if self.database.write_all(statements).await?.is_some() {
                self.waiters.wake(&reference.supi);
                return Ok(Some(stored.value));
            }
        }
        Err(contended())
    }
}

/// Gives a grant an IPv4 address, and an IPv6 prefix if it needs one and has none that is static. The
/// prefix is `fd00:64:` and the IPv4 address, so the one pool keeps both unique.
fn with_addresses(grant: Grant, address: Ipv4Addr) -> Grant {
    let [a, b, c, d] = address.octets();
    let own_prefix = Ipv6Addr::new(0xfd00, 0x64, u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]), 0, 0, 0, 0);
    let interface_id = grant.interface_id().filter(|&id| id != 0).unwrap_or(1);
    let ipv6 = grant::ipv6_address(grant.ipv6.unwrap_or(own_prefix), interface_id);
    Grant { address, ipv6: grant.session_type.has_ipv6().then_some(ipv6), ..grant }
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
