//! 5G AKA as the serving network runs it (TS 33.501 6.1.3.2), with the UE's part played here.

use hashlink::LruCache;
use http::Method;
use parking_lot::Mutex;
use sbi_common::{
    Cause, Discovery, Problem, Resource, call,
    ids::{ApiRoot, PlmnId, Supi},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Amf;
use crate::{
    aka::{
        Usim,
        hex::Hex,
        kdf,
        suci::Suci,
        vector::{Answer, Resynchronization, SQN_STEP},
    },
    cause, peer, priority,
};

/// A UE gives up on a network whose third challenge in a row is no good (TS 24.501 5.4.1.3.7).
const MOST_CHALLENGES: usize = 3;
const MOST_USIMS: usize = 16_384;

/// The highest sequence number that each USIM has accepted here. It is the UEs' memory and not the AMF's, so it is
/// in no store. A USIM that is forgotten is like a new one.
pub(super) struct AcceptedSqns(Mutex<LruCache<Supi, u64>>);

impl Default for AcceptedSqns {
    fn default() -> Self {
        Self(LruCache::new(MOST_USIMS).into())
    }
}

/// An authentication that has succeeded.
pub(super) struct Authenticated {
    /// Its result at the AUSF, to be removed when the UE leaves.
    pub(super) confirmation: Resource,
    pub(super) was_resynchronised: bool,
}

/// UEAuthenticationCtx.
#[derive(Deserialize)]
struct Context {
    #[serde(rename = "5gAuthData")]
    challenge: Challenge,
    #[serde(rename = "_links")]
    links: Value,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Challenge {
    rand: Hex<16>,
    autn: Hex<16>,
    hxres_star: Hex<16>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ConfirmationDataResponse {
    auth_result: String,
    supi: Option<Supi>,
    kseaf: Option<Hex<32>>,
}

fn rejected(why: &str) -> Problem {
    Problem::new(cause::AUTHENTICATION_REJECTED, why)
}

fn usim_failure(_: aws_lc_rs::error::Unspecified) -> Problem {
    Problem::new(Cause::SYSTEM_FAILURE, "the simulated USIM could not compute its answer")
}

impl Amf {
    /// Authenticates a UE, if its home network has an AUSF.
    pub(super) async fn authenticate(&self, supi: &Supi, home: PlmnId) -> Result<Option<Authenticated>, Problem> {
        let Some((_, usims)) = self.config.usims.iter().find(|(plmn, _)| *plmn == home) else { return Ok(None) };
        // A real AMF does not know the SUPI yet, so none of these requests may carry it as correlation information.
        call::without_supi(self.run_aka(supi, home, &usims.of(supi))).await.map(Some)
    }

    async fn run_aka(&self, supi: &Supi, home: PlmnId, usim: &Usim) -> Result<Authenticated, Problem> {
        let suci = Suci::conceal(supi, home, usim.suci_key.as_ref()).map_err(usim_failure)?;
        let network = kdf::serving_network_name(self.node.plmn());
        let mut highest_sqn = self.accepted_sqns.0.lock().get(supi).copied().unwrap_or(0);
        if usim.is_ahead {
            // The other network takes its sequence numbers from a clock (TS 33.102 C.1.1.3).
            highest_sqn = highest_sqn.max(chrono::Utc::now().timestamp_millis().unsigned_abs() * SQN_STEP);
        }

        let mut stale = None;
        for attempt in 1..=MOST_CHALLENGES {
            let (challenge, mut confirmation) = self.fetch_challenge(&suci, &network, stale).await?;
            let answer = Answer::new(&usim.keys, highest_sqn, challenge.rand, challenge.autn, &network);
            let failure = match answer.map_err(usim_failure)? {
                Answer::Accepted { sqn, res_star, k_seaf } => {
                    self.accepted_sqns.0.lock().insert(supi.clone(), sqn);
                    let result = self.confirm(&mut confirmation, Some(res_star)).await?;
                    if let Err(problem) = judge(&result, challenge, res_star, k_seaf, supi) {
                        self.node.forget(&confirmation);
                        return Err(problem);
                    }
                    return Ok(Authenticated { confirmation, was_resynchronised: stale.is_some() });
                }
                Answer::SyncFailure(resynchronization) if attempt < MOST_CHALLENGES => {
                    self.node.forget(&confirmation);
                    stale = Some(resynchronization);
                    continue;
                }
                Answer::SyncFailure(_) => "synch failure (5GMM cause 21): the network's sequence number stays stale",
                Answer::MacFailure => "MAC failure (5GMM cause 20): its key is not the one that its home network has",
                Answer::Not5g => "non-5G authentication unacceptable (5GMM cause 26): AUTN lacks the separation bit",
            };
            // The AUSF is told that no answer will come. If it does not hear, the challenge expires there.
            let _ = self.confirm(&mut confirmation, None).await;
            self.node.forget(&confirmation);
            return Err(rejected(&format!("the UE reported {failure}")));
        }
        Err(rejected("the UE accepted no challenge"))
    }

    /// Gives a challenge, and the resource at which to confirm its answer.
    async fn fetch_challenge(
        &self,
        suci: &Suci,
        network: &str,
        stale: Option<Resynchronization>,
    ) -> Result<(Challenge, Resource), Problem> {
        let mut body = json!({ "supiOrSuci": suci.to_string(), "servingNetworkName": network });
        if let Some(stale) = stale {
            body["resynchronizationInfo"] = json!(stale);
        }
        let ausf = Discovery::service("nausf-auth").plmn(suci.home).with("routing-indicator", &suci.routing_indicator);
        let request = self.node.request(Method::POST, &ausf, "/nausf-auth/v1/ue-authentications").json(&body);
        let reply = peer::accepted(
            request.header("accept", "application/3gppHal+json, application/problem+json").send().await,
        )?;

        let unusable = |what: &str| Problem::new(Cause::SYSTEM_FAILURE, format!("the AUSF gave no {what}"));
        let context: Context = reply.json().map_err(|_| unusable("5G AKA challenge"))?;
        // A relation may have one link or a list of them.
        let link = &context.links["5g-aka"];
        let href = link["href"].as_str().or(link[0]["href"].as_str()).ok_or_else(|| unusable("link for 5g-aka"))?;
        // Proxies rewrite a Location, as for telescopic FQDNs, but not a link in the body.
        let created = reply.resource()?;
        let below = ApiRoot::split(created.uri()).ok().and_then(|(_, path)| Some(href.split_once(path.path())?.1));
        let uri = below.map_or_else(|| href.to_owned(), |below| format!("{}{below}", created.uri()));
        self.node.forget(&created);
        let mut confirmation = Resource::new(uri, &ausf)?;
        self.node.rebind(&mut confirmation, reply.headers());
        Ok((context.challenge, confirmation))
    }

    async fn confirm(
        &self,
        confirmation: &mut Resource,
        res_star: Option<Hex<16>>,
    ) -> Result<ConfirmationDataResponse, Problem> {
        let request = self.node.request(Method::PUT, &*confirmation, "").json(&json!({ "resStar": res_star }));
        let reply = peer::accepted(request.priority(priority::later()).send().await)?;
        self.node.follow(confirmation, &reply);
        reply.json()
    }
}

/// Both networks must be satisfied, and the UE and the AMF must end with the same key, or nothing that the UE sent
/// afterwards could be verified.
fn judge(
    result: &ConfirmationDataResponse,
    challenge: Challenge,
    res_star: Hex<16>,
    ue_k_seaf: Hex<32>,
    supi: &Supi,
) -> Result<(), Problem> {
    if result.auth_result != "AUTHENTICATION_SUCCESS" {
        Err(rejected("the AUSF did not accept the UE's RES*"))
    } else if kdf::hres_star(challenge.rand, res_star) != challenge.hxres_star {
        Err(rejected("the hash of the UE's RES* differs from the AUSF's HXRES*"))
    } else if result.supi.as_ref() != Some(supi) {
        Err(rejected("the AUSF did not give the UE's SUPI"))
    } else if result.kseaf != Some(ue_k_seaf) {
        Err(rejected("the AUSF's anchor key differs from the one that the UE has derived"))
    } else {
        Ok(())
    }
}
