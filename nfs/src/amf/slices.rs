//! What the AMF asks the NSSF (TS 23.502 4.2.2.2.3, 4.3.2.2.3).

use http::Method;
use sbi_common::{
    Discovery, Problem, event,
    ids::{PlmnId, Snssai, Supi},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Amf,
    context::{Session, SliceMapping, UeContext},
};
use crate::{cause, peer, priority, reliance::Reliance, ue::Route, wire};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Nssai {
    default_single_nssais: Vec<Snssai>,
    #[serde(default)]
    single_nssais: Vec<Snssai>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct AuthorizedNetworkSliceInfo {
    allowed_nssai_list: Vec<AllowedNssai>,
    configured_nssai: Vec<MappedSlice>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AllowedNssai {
    allowed_snssai_list: Vec<MappedSlice>,
}

/// AllowedSnssai, and ConfiguredSnssai.
#[derive(Deserialize)]
struct MappedSlice {
    #[serde(rename = "allowedSnssai", alias = "configuredSnssai")]
    serving: Snssai,
    #[serde(rename = "mappedHomeSnssai")]
    home: Option<Snssai>,
}

impl Amf {
    async fn ask_nssf(
        &self,
        home: PlmnId,
        name: &str,
        request: Value,
    ) -> Result<Option<AuthorizedNetworkSliceInfo>, Problem> {
        let mut parameters = vec![
            ("nf-type", "AMF".to_owned()),
            ("nf-id", self.node.instance_id().to_string()),
            (name, request.to_string()),
        ];
        if home != self.node.plmn() {
            parameters.push(("home-plmn-id", json!(home).to_string()));
        }
        let path = format!("/nnssf-nsselection/v2/network-slice-information{}", wire::query(parameters));
        let ask = async {
            let nssf = Discovery::service("nnssf-nsselection");
            peer::accepted(self.node.request(Method::GET, &nssf, path).priority(priority::later()).send().await)?.json()
        };
        self.config.nssf.ask(ask).await
    }

    /// Finds which of a registering UE's slices this network has, and refuses the UE if it is allowed none.
    pub(super) async fn select_slices(&self, supi: &Supi, home: PlmnId) -> Result<SliceMapping, Problem> {
        if self.config.nssf == Reliance::Never {
            return Ok(SliceMapping::default());
        }
        let udm = peer::udm("nudm-sdm", supi, home);
        let path =
            format!("/nudm-sdm/v2/{supi}/nssai{}", wire::query([("plmn-id", json!(self.node.plmn()).to_string())]));
        let sent = self.node.request(Method::GET, &udm, path).priority(priority::later()).send().await;
        let nssai: Nssai = match peer::accepted(sent) {
            // The UDM gives the real reason when the AMF registers there.
            Err(problem) if problem.is(cause::DATA_NOT_FOUND) => return Ok(SliceMapping::default()),
            reply => reply?.json()?,
        };
        let entry = |slice, is_default: bool| json!({ "subscribedSnssai": slice, "defaultIndication": is_default });
        let defaults = nssai.default_single_nssais.iter().map(|slice| entry(slice, true));
        let subscribed: Vec<_> = defaults.chain(nssai.single_nssais.iter().map(|slice| entry(slice, false))).collect();

        let request = json!({ "subscribedNssai": subscribed });
        let selected = match self.ask_nssf(home, "slice-info-request-for-registration", request).await {
            // The NSSF of Open5GS selects only for sessions, and answers 400.
            Err(problem)
                if self.config.nssf == Reliance::IfRegistered && matches!(problem.status().as_u16(), 400 | 501) =>
            {
                event!(warn: self.node, "went on without slice selection at a registration: the NSSF answered {problem}");
                None
            }
            answer => answer?,
        };
        let Some(selected) = selected else { return Ok(SliceMapping::default()) };
        let allowed: Vec<_> = selected.allowed_nssai_list.iter().flat_map(|list| &list.allowed_snssai_list).collect();
        if allowed.is_empty() {
            return Err(Problem::new(cause::SNSSAI_NOT_SUPPORTED, format!("the NSSF allows {supi} no slice")));
        }
        let slices = allowed.into_iter().chain(&selected.configured_nssai);
        let pairs = slices.filter_map(|slice| Some((slice.home?, slice.serving)));
        Ok(SliceMapping(pairs.filter(|(home, serving)| home != serving).collect()))
    }

    /// Asks whether a session can be had in its slice. An emergency is not held up by that.
    pub(super) async fn select_session_slice(&self, context: &UeContext, session: &Session) -> Result<(), Problem> {
        if session.is_emergency() || self.config.nssf == Reliance::Never {
            return Ok(());
        }
        let roaming = match session.route {
            Route::NonRoaming => "NON_ROAMING",
            Route::LocalBreakout => "LOCAL_BREAKOUT",
            Route::HomeRouted => "HOME_ROUTED_ROAMING",
        };
        let slice = context.admission.slices.serving(session.slice);
        let mut request = json!({ "sNssai": slice, "roamingIndication": roaming });
        if session.route == Route::HomeRouted {
            request["homeSnssai"] = json!(session.slice);
        }
        Box::pin(self.ask_nssf(context.home, "slice-info-request-for-pdu-session", request)).await.map(drop)
    }
}
