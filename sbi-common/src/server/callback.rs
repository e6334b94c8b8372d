//! Callback URIs that cannot be guessed, and that only the NFs they were given to can use.
//!
//! A notification carries no access token (6.7.3), so the URI is what authorizes it. Each URI holds a
//! *ticket*, the path segment `cb.<NF type>.<PLMN>.<MAC>`. The MAC covers the type, the PLMN and the
//! path before the ticket. Its key is in the store, so every member of a set takes the same URIs.

use std::{convert::Infallible, fmt};

use aws_lc_rs::hmac;
use axum::extract::FromRequestParts;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64URL};
use futures_util::future::BoxFuture;
use http::request::Parts;
use percent_encoding::percent_decode_str;

use super::sender::{Sender, refuse};
use crate::{
    Cause, Problem, Request,
    ids::{ApiRoot, NfType, PlmnId},
    store::{Database, Sql},
};

const TICKET_START: &str = "/cb.";
const KEY_LENGTH: usize = 32;
const MAC_LENGTH: usize = 16;

/// Makes an NF's callback URIs. [`Services::callbacks`](super::Services::callbacks) checks them.
#[derive(Clone)]
pub struct CallbackGuard {
    key: hmac::Key,
    api_root: ApiRoot,
}

impl CallbackGuard {
    /// The table that holds the key. Add it to the migrations of the NF's store.
    pub const MIGRATION: &str = "CREATE TABLE callback_keys (id BIGINT PRIMARY KEY, secret TEXT NOT NULL);";

    /// Reads the set's key from its store, or makes it. `api_root` is this member's.
    pub fn open<'a>(database: &'a Database, api_root: &'a ApiRoot) -> BoxFuture<'a, Result<Self, Problem>> {
        Box::pin(async move {
            let failure = |detail| Problem::new(Cause::SYSTEM_FAILURE, detail);
            let select = || database.read_one(Sql::new("SELECT secret FROM callback_keys WHERE id = 1"));
            let mut row = select().await?;
            if row.is_none() {
                let mut fresh = [0; KEY_LENGTH];
                aws_lc_rs::rand::fill(&mut fresh).map_err(|_| failure("the system gives no random numbers"))?;
                // Members that start together each offer a key, and all read back the one that was stored.
                let insert = Sql::new("INSERT INTO callback_keys (id, secret) VALUES (1, $1) ON CONFLICT DO NOTHING");
                database.write(insert.bind(BASE64URL.encode(fresh))).await?;
                row = select().await?;
            }
            let row = row.ok_or_else(|| failure("the store has lost the callback key"))?;
            Ok(Self { key: hmac::Key::new(hmac::HMAC_SHA256, row.text(0)?.as_bytes()), api_root: api_root.clone() })
        })
    }

    /// The URI to give to the NFs of one type in one network, for the route at `path`.
    ///
    /// The URI also opens the routes below `path`, as a `vsmfPduSessionUri` must. So `path` should name
    /// the one context that the callback is about. The same arguments always give the same URI.
    pub fn uri(&self, path: &str, plmn: PlmnId, nf_type: &NfType) -> String {
        let holder = format!("{nf_type}.{plmn}");
        let mac = self.mac(path, &holder);
        format!("{}{path}{TICKET_START}{holder}.{mac}", self.api_root)
    }

    fn mac(&self, path: &str, holder: &str) -> String {
        let mut context = hmac::Context::with_key(&self.key);
        // A holder has no slash and a path starts with one, so the two cannot run together.
        context.update(holder.as_bytes());
        // A peer may percent-encode more of a URI than we did.
        context.update(percent_decode_str(path).decode_utf8_lossy().as_bytes());
        BASE64URL.encode(&context.sign().as_ref()[..MAC_LENGTH])
    }

    /// If the path has a ticket, checks it and the sender, and gives the request without it.
    pub(super) fn admit(&self, request: &Request, sender: &Sender) -> Result<Option<Request>, Problem> {
        let Some((path, rest)) = request.uri().path().rsplit_once(TICKET_START) else { return Ok(None) };
        let (ticket, below) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let (plmn, nf_type) = self.holder_of(path, ticket).ok_or_else(not_given)?;
        sender.ensure_is(plmn, &nf_type)?;

        let query = request.uri().query().map(|query| format!("?{query}")).unwrap_or_default();
        let mut admitted = request.clone();
        *admitted.uri_mut() = format!("{path}{below}{query}").parse().map_err(|_| not_given())?;
        Ok(Some(admitted))
    }

    /// Whom a ticket was given to, if it is genuine and for this path.
    fn holder_of(&self, path: &str, ticket: &str) -> Option<(PlmnId, NfType)> {
        let (holder, mac) = ticket.rsplit_once('.')?;
        aws_lc_rs::constant_time::verify_slices_are_equal(mac.as_bytes(), self.mac(path, holder).as_bytes()).ok()?;
        let (nf_type, plmn) = holder.split_once('.')?;
        Some((plmn.parse().ok()?, nf_type.parse().ok()?))
    }
}

impl fmt::Debug for CallbackGuard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("CallbackGuard").field(&self.api_root).finish()
    }
}

/// How a callback came, for a handler that is also served without a ticket because peers have stored
/// such URIs. A handler that is served only by [`Services::callbacks`](super::Services::callbacks)
/// does not need it.
#[derive(Debug, Clone, Default)]
pub struct Callback {
    pub(super) sender: Sender,
    pub(super) has_ticket: bool,
}

impl Callback {
    /// Whether its URI had a ticket, which has been checked.
    pub fn has_ticket(&self) -> bool {
        self.has_ticket
    }

    /// Checks a callback about one context, whose URIs were given to the NFs of `nf_type` in `plmn`.
    /// Without a ticket it is taken only if those URIs had none: `gave_tickets` is stored with the context.
    pub fn check(&self, gave_tickets: bool, plmn: PlmnId, nf_type: &NfType) -> Result<(), Problem> {
        if self.has_ticket {
            return Ok(());
        }
        self.sender.ensure_is(plmn, nf_type)?;
        if gave_tickets { Err(not_given()) } else { Ok(()) }
    }
}

impl<S: Sync> FromRequestParts<S> for Callback {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(parts.extensions.get().cloned().unwrap_or_default())
    }
}

fn not_given() -> Problem {
    refuse(Problem::new(Cause::RESOURCE_URI_STRUCTURE_NOT_FOUND, "this NF has given out no such callback URI"))
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;

    use super::*;
    use crate::store::Location;

    async fn guard(folder: &tempfile::TempDir, store: &str) -> CallbackGuard {
        let location = Location::sqlite(folder.path().join(store));
        let database = Database::open(&location, &[CallbackGuard::MIGRATION]).await.unwrap();
        CallbackGuard::open(&database, &"http://amf.example".parse().unwrap()).await.unwrap()
    }

    /// The path that the routes see, or the status of the refusal.
    fn admitted(guard: &CallbackGuard, uri: &str, plmn: &str, nf_type: NfType) -> Result<String, u16> {
        let request = http::Request::post(uri).body(Bytes::new()).unwrap();
        let sender =
            Sender { plmn: plmn.parse().ok(), nf_type: Some(nf_type), instance_id: None, is_authenticated: true };
        let admitted = guard.admit(&request, &sender).map_err(|problem| problem.status().as_u16())?;
        Ok(admitted.unwrap().uri().to_string())
    }

    #[tokio::test]
    async fn a_ticket_holds_only_for_its_set_path_network_and_type() {
        let folder = tempfile::tempdir().unwrap();
        let uri = guard(&folder, "set1.db").await.uri("/callbacks/ues/a@b", "001-01".parse().unwrap(), &NfType::UDM);
        let member = guard(&folder, "set1.db").await;
        let from_udm = |uri: &str| admitted(&member, uri, "001-01", NfType::UDM);
        assert_eq!(from_udm(&uri).unwrap(), "/callbacks/ues/a@b");
        assert_eq!(from_udm(&format!("{uri}/modify?x=1")).unwrap(), "/callbacks/ues/a@b/modify?x=1");
        assert_eq!(from_udm(&uri.replace('@', "%40")).unwrap(), "/callbacks/ues/a%40b");

        assert_eq!(admitted(&member, &uri, "999-70", NfType::UDM), Err(403));
        assert_eq!(admitted(&member, &uri, "001-01", NfType::SMF), Err(403));
        assert_eq!(admitted(&member, &uri.replace(".UDM.", ".SMF."), "001-01", NfType::SMF), Err(404));
        assert_eq!(from_udm(&uri.replace("a@b", "other")), Err(404));
        assert_eq!(from_udm(&uri[..uri.len() - 1]), Err(404));
        assert_eq!(admitted(&guard(&folder, "set2.db").await, &uri, "001-01", NfType::UDM), Err(404));
    }
}
