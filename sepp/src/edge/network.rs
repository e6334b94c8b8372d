//! The PLMN ids in a partner's request by which it says where it is from (TS 33.501 13.2.4.7).

use sbi_common::ids::PlmnId;

use super::refusal::Refusal;
use crate::{handshake::RoamingAgreement, json::Json};

/// The attributes of a request that name the network which serves the UE, or that of the sender.
const SERVING_NETWORK: [&str; 8] = [
    "/servingNetwork",
    "/servingNetworkId",
    "/servingNetworkName",
    "/servingPlmn",
    "/visitedPlmn",
    "/vplmnId",
    "/guami/plmnId",
    "/plmnId",
];

/// The producers that a partner calls only as the serving network of one of our subscribers.
const HOME_PRODUCERS: [&str; 4] = ["nudm-", "nausf-", "nsmf-", "npcf-"];

/// Whether a request to this service can only be from the UE's serving network.
pub(super) fn is_home_service(service: &str) -> bool {
    HOME_PRODUCERS.iter().any(|producer| service.starts_with(producer))
}

/// Otherwise a partner could authenticate or register a UE in another network's name, ours included, and so
/// get around a bar on roaming. A request to another service, such as a notification, may also name ours.
pub(super) fn check_serving_network(
    json: &Json,
    service: &str,
    own: PlmnId,
    agreement: &RoamingAgreement,
) -> Result<(), Refusal> {
    for pointer in SERVING_NETWORK {
        // The NRF's `plmnId` is the target of a subscription, and has a check of its own.
        let is_checked = pointer != "/plmnId" || is_home_service(service);
        let value = pointer.split('/').skip(1).try_fold(json, |json, step| json.get(step));
        // What is no PLMN id is the producer's to refuse.
        let Some(plmn) = value.filter(|_| is_checked).and_then(plmn_of) else { continue };
        let may_be_ours = !is_home_service(service) && plmn.same_network(own);
        if !agreement.serves(plmn) && !may_be_ours {
            return Err(Refusal::PlmnMismatch { what: pointer, plmn });
        }
    }
    Ok(())
}

/// Reads a PlmnId, or a serving network name such as `5G:mnc070.mcc999.3gppnetwork.org` (TS 24.501 9.12.1).
fn plmn_of(value: &Json) -> Option<PlmnId> {
    match value.as_str() {
        Some(name) => PlmnId::of_host(&format!("5gc.{}", name.split(':').nth(1)?)),
        None => PlmnId::new(&value.get("mcc")?.as_str()?, &value.get("mnc")?.as_str()?).ok(),
    }
}
