//! What the AMF keeps of a UE's subscription, and what that lets the UE do (TS 29.503 6.1.6.2.4, 6.1.6.2.5).

use std::collections::BTreeMap;

use sbi_common::{Cause, Problem, ids::Snssai, qos::Ambr};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::radio::TAC;
use crate::{
    cause, dnn,
    subscribers::check_dnn,
    ue::{Class, EMERGENCY_DNN, Route, UeCommand},
    wire,
};

/// The DNN of a UE that names none, and whose subscription has only the wildcard (TS 23.502 4.3.2.2.1 step 2).
const LOCAL_DEFAULT_DNN: &str = "internet";

/// Attributes that would change what the UE may do, but that this AMF cannot act on.
const IGNORED: [&str; 11] = [
    "sharedAmDataIds",
    "cagData",
    "ladnServiceAreas",
    "serviceGapTime",
    "mcsPriority",
    "sorInfo",
    "upuInfo",
    "traceData",
    "mdtConfiguration",
    "aerialUeSubInfo",
    "secondaryRatRestrictions",
];

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Profile {
    pub(super) etag: Option<String>,
    pub(super) mps: bool,
    ambr_mbps: Option<u16>,
    default_slice: Option<Snssai>,
    /// By slice, as text.
    dnns: BTreeMap<String, Vec<DnnInfo>>,
    /// Whether the UE may register here, but have no session except for an emergency (TS 23.501 5.3.4.1.1).
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_in_non_allowed_area: bool,
    /// OdbPacketServices.
    #[serde(skip_serializing_if = "Option::is_none")]
    barring: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct DnnInfo {
    dnn: String,
    #[serde(default)]
    default_dnn_indicator: bool,
    #[serde(default)]
    lbo_roaming_allowed: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    dnn_barred: bool,
    #[serde(default, skip_serializing)]
    smf_list: Vec<String>,
}

impl Profile {
    fn dnn(&self, slice: Snssai, dnn: &str) -> Option<&DnnInfo> {
        dnn::entry(self.dnns.get(&slice.to_string())?.iter(), |info| &info.dnn, dnn)
    }

    pub(super) fn allows(&self, slice: Snssai, dnn: &str) -> bool {
        self.dnn(slice, dnn).is_some()
    }

    /// Where a roamer's session is anchored. One that is not subscribed stays here, to be refused.
    pub(super) fn roaming_route(&self, slice: Snssai, dnn: &str) -> Route {
        match self.dnn(slice, dnn) {
            Some(info) if !info.lbo_roaming_allowed && dnn != EMERGENCY_DNN => Route::HomeRouted,
            _ => Route::LocalBreakout,
        }
    }

    /// The slice and the DNN's network identifier for a `connect`.
    pub(super) fn choose(&self, command: &UeCommand) -> Result<(Snssai, String), Problem> {
        let lacks = |what| Problem::new(Cause::MANDATORY_IE_MISSING, format!("the subscription has no default {what}"));
        let slice = command.slice.or(self.default_slice).ok_or_else(|| lacks("slice"))?;
        let dnn = match &command.dnn {
            Some(dnn) => dnn,
            None if command.class == Some(Class::Emergency) => EMERGENCY_DNN,
            None => {
                let dnns = self.dnns.get(&slice.to_string()).or_else(|| self.dnns.values().next());
                let rank = |info: &&DnnInfo| (info.dnn == dnn::WILDCARD, !info.default_dnn_indicator, info.dnn_barred);
                let default = dnns.and_then(|dnns| dnns.iter().min_by_key(rank)).ok_or_else(|| lacks("DNN"))?;
                if default.dnn == dnn::WILDCARD { LOCAL_DEFAULT_DNN } else { &default.dnn }
            }
        };
        let dnn = dnn::network_id(dnn);
        check_dnn(&dnn).map_err(|error| wire::incorrect("dnn", error))?;
        Ok((slice, dnn))
    }

    /// Refuses a session that the operator bars. An emergency session never is.
    pub(super) fn check_barring(&self, slice: Snssai, dnn: &str, route: Route) -> Result<(), Problem> {
        match self.barring.as_deref().filter(|barring| wire::bars(barring, route)) {
            _ if dnn == EMERGENCY_DNN => Ok(()),
            Some(barring) => Err(Problem::new(cause::SUBSCRIPTION_DENIED, format!("the operator bars {barring}"))),
            None if self.dnn(slice, dnn).is_some_and(|info| info.dnn_barred) => {
                Err(Problem::new(cause::DNN_DENIED, format!("the operator bars the DNN {dnn}")))
            }
            None => Ok(()),
        }
    }

    pub(super) fn check_area(&self, dnn: &str) -> Result<(), Problem> {
        if self.is_in_non_allowed_area && dnn != EMERGENCY_DNN {
            return Err(Problem::new(
                cause::UE_IN_NON_ALLOWED_AREA,
                format!("the UE may have no service in the tracking area {TAC}"),
            ));
        }
        Ok(())
    }
}

/// SubscriptionDataSets.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct DataSets {
    am_data: AmData,
    smf_sel_data: SmfSelectionData,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct AmData {
    nssai: Nssai,
    mps_priority: bool,
    subscribed_ue_ambr: Option<Ambr>,
    rat_restrictions: Vec<String>,
    primary_rat_restrictions: Vec<String>,
    access_type_restrictions: Vec<String>,
    core_network_type_restrictions: Vec<String>,
    forbidden_areas: Vec<Area>,
    service_area_restriction: ServiceAreaRestriction,
    roaming_restrictions: RoamingRestrictions,
    odb_packet_services: Option<String>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Nssai {
    default_single_nssais: Vec<Snssai>,
    single_nssais: Vec<Snssai>,
    additional_snssai_data: Map<String, Value>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Area {
    tacs: Vec<String>,
    /// An operator's own name for an area, which means nothing here.
    area_code: Option<String>,
}

fn has_our_tac(areas: &[Area]) -> bool {
    // A TAC has four or six digits.
    areas.iter().flat_map(|area| &area.tacs).any(|tac| tac.trim_start_matches('0') == TAC.trim_start_matches('0'))
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct ServiceAreaRestriction {
    restriction_type: String,
    areas: Vec<Area>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct RoamingRestrictions {
    access_allowed: Option<bool>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct SmfSelectionData {
    subscribed_snssai_infos: BTreeMap<String, SnssaiInfo>,
    shared_snssai_infos_id: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SnssaiInfo {
    #[serde(default)]
    dnn_infos: Vec<DnnInfo>,
}

/// free5GC writes a slice as eight hexadecimal digits, as in `01010203`.
fn slice_of_digits(key: &str) -> Option<Snssai> {
    let (sst, sd) = key.split_at_checked(2).filter(|_| key.len() == 8)?;
    Snssai::new(u8::from_str_radix(sst, 16).ok()?, Some(sd)).ok()
}

impl DataSets {
    /// Refuses a UE that may not register here (TS 23.501 5.3.4.1.1).
    pub(super) fn check_access(&self, is_roaming: bool) -> Result<(), Problem> {
        let data = &self.am_data;
        let has = |list: &[String], value: &str| list.iter().any(|item| item == value);
        let (cause, what) = if has(&data.core_network_type_restrictions, "5GC") {
            (cause::UNKNOWN_5GS_SUBSCRIPTION, "the 5G core")
        } else if has(&data.access_type_restrictions, wire::ACCESS) {
            (cause::ACCESS_NOT_ALLOWED, "3GPP access")
        } else if has(&data.rat_restrictions, wire::RAT) || has(&data.primary_rat_restrictions, wire::RAT) {
            (cause::RAT_NOT_ALLOWED, "NR")
        } else if has_our_tac(&data.forbidden_areas) {
            (cause::ACCESS_NOT_ALLOWED, "the UE's tracking area")
        } else if is_roaming && data.roaming_restrictions.access_allowed == Some(false) {
            (cause::ROAMING_NOT_ALLOWED, "this network")
        } else {
            return Ok(());
        };
        Err(Problem::new(cause, format!("the subscription forbids {what}")))
    }

    /// What the data has that this AMF cannot act on.
    pub(super) fn ignored(&self) -> Vec<&'static str> {
        let data = &self.am_data;
        let mut areas = data.forbidden_areas.iter().chain(&data.service_area_restriction.areas);
        let mut dnns = self.smf_sel_data.subscribed_snssai_infos.values().flat_map(|info| &info.dnn_infos);
        let nested = [
            ("areaCode", areas.any(|area| area.area_code.is_some())),
            ("additionalSnssaiData", !data.nssai.additional_snssai_data.is_empty()),
            ("sharedSnssaiInfosId", self.smf_sel_data.shared_snssai_infos_id.is_some()),
            ("smfList", dnns.any(|info| !info.smf_list.is_empty())),
        ];
        let listed = IGNORED.map(|name| (name, data.rest.get(name).is_some_and(wire::is_set)));
        listed.into_iter().chain(nested).filter(|(_, is_set)| *is_set).map(|(name, _)| name).collect()
    }

    /// Whether a slice is keyed otherwise than TS 29.571 5.4.4.2 writes it.
    pub(super) fn has_odd_slice_key(&self) -> bool {
        self.smf_sel_data.subscribed_snssai_infos.keys().any(|key| key.parse::<Snssai>().is_err())
    }

    pub(super) fn into_profile(self, etag: Option<String>) -> Profile {
        let data = self.am_data;
        let restriction = &data.service_area_restriction;
        let slices = self.smf_sel_data.subscribed_snssai_infos.into_iter().filter_map(|(key, info)| {
            let slice = key.parse().ok().or_else(|| slice_of_digits(&key))?;
            Some((slice.to_string(), info.dnn_infos))
        });
        Profile {
            etag,
            mps: data.mps_priority,
            ambr_mbps: data.subscribed_ue_ambr.map(Ambr::downlink_mbps),
            default_slice: data.nssai.default_single_nssais.first().or(data.nssai.single_nssais.first()).copied(),
            dnns: slices.collect(),
            is_in_non_allowed_area: match restriction.restriction_type.as_str() {
                "NOT_ALLOWED_AREAS" => has_our_tac(&restriction.areas),
                "ALLOWED_AREAS" => {
                    !has_our_tac(&restriction.areas) && restriction.areas.iter().all(|area| area.area_code.is_none())
                }
                _ => false,
            },
            barring: data.odb_packet_services,
        }
    }
}
