//! The NSSF: Nnssf_NSSelection (TS 29.531 5.2). Its answers follow from its settings alone, so it has no store.

mod selection;

use std::{fmt, sync::Arc};

use axum::{Router, extract::State, routing::get};
use http::Method;
use sbi_common::{
    Cause, Discovery, Node, Problem, StartError, Startup, call,
    flow::Reason,
    ids::{ApiRoot, NfInstanceId, PlmnId, Snssai},
    server::{Api, Json, Query, Services},
};
use selection::{SliceInfoForRegistration, Slices};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{cause, peer, priority, wire};

const SERVICE: &str = "nnssf-nsselection";
const FOR_REGISTRATION: &str = "slice-info-request-for-registration";
const FOR_SESSION: &str = "slice-info-request-for-pdu-session";
const FOR_UPDATE: &str = "slice-info-request-for-ue-cu";
const HOME_ROUTED: &str = "HOME_ROUTED_ROAMING";

/// An NSSF's settings.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct NssfConfig {
    /// The slices that its network has.
    pub slices: Vec<Snssai>,
    /// The networks whose subscribers may roam here.
    pub partners: Vec<Partner>,
}

/// What an NSSF knows of a roaming partner.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Partner {
    /// Its id.
    pub plmn: PlmnId,
    /// Its slices that have another value here, each with that value. The rest keep theirs.
    pub mapping: Vec<(Snssai, Snssai)>,
    /// Whether it has an NSSF to ask about home-routed sessions.
    pub has_nssf: bool,
    /// Its NRF, which is the answer if it has no NSSF.
    pub nrf: Option<ApiRoot>,
}

impl Partner {
    /// A partner with no NSSF, whose slices keep their values.
    pub fn new(plmn: PlmnId) -> Self {
        Self { plmn, mapping: Vec::new(), has_nssf: false, nrf: None }
    }
}

struct Nssf {
    node: Node,
    config: NssfConfig,
}

/// Runs an NSSF on `node`, and returns once it is listening.
pub fn start(node: Node, config: NssfConfig) -> Startup {
    Box::pin(assemble(node, config))
}

async fn assemble(node: Node, config: NssfConfig) -> Result<(), StartError> {
    let nssf = Arc::new(Nssf { node: node.clone(), config });
    let routes = Router::new().route("/network-slice-information", get(select)).with_state(nssf);
    node.serve(Services::new().api(Api::new(SERVICE, "2.3.0").standard(), routes))?;
    node.register(json!({}));
    Ok(())
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SliceInfoForPduSession {
    s_nssai: Snssai,
    roaming_indication: String,
    home_snssai: Option<Snssai>,
}

fn missing(name: &str) -> Problem {
    Problem::new(Cause::MANDATORY_QUERY_PARAM_MISSING, format!("the query lacks {name}"))
        .param(format!("query {name}"), "missing")
}

async fn select(State(nssf): State<Arc<Nssf>>, query: Query) -> Result<Json<Value>, Problem> {
    query.get("nf-type").ok_or_else(|| missing("nf-type"))?;
    if let Err(error) = query.get("nf-id").ok_or_else(|| missing("nf-id"))?.parse::<NfInstanceId>() {
        let problem = Problem::new(Cause::MANDATORY_QUERY_PARAM_INCORRECT, format!("nf-id: {error}"));
        return Err(problem.param("query nf-id", error.to_string()));
    }
    let partner = nssf.partner(query.json("home-plmn-id")?)?;
    let slices = Slices { supported: &nssf.config.slices, mapping: partner.map(|partner| &partner.mapping[..]) };

    if let Some(request) = query.json(FOR_SESSION)? {
        return nssf.for_session(&slices, partner, request).await.map(Json);
    }
    // A configuration update asks what a registration does, under the same attribute names.
    let request: Option<SliceInfoForRegistration> = query.json(FOR_REGISTRATION)?.or(query.json(FOR_UPDATE)?);
    let selection = slices.select(&request.ok_or_else(|| missing(FOR_REGISTRATION))?)?;
    for slice in selection.configured.iter().filter(|slice| slice.home != slice.serving) {
        call::decide(Mapped { home: slice.home, serving: slice.serving });
    }
    Ok(Json(selection.to_json(partner.is_some())))
}

/// The answer for a session: the NRF that knows the slice's SMFs. A network has one for all its slices.
fn slice_instance(nrf: Option<&ApiRoot>) -> Value {
    nrf.map_or(json!({}), |nrf| json!({ "nsiInformation": { "nrfId": format!("{nrf}/nnrf-disc/v1/nf-instances") } }))
}

impl Nssf {
    /// The home network of a roamer.
    fn partner(&self, home: Option<PlmnId>) -> Result<Option<&Partner>, Problem> {
        let Some(home) = home.filter(|home| !home.same_network(self.node.plmn())) else { return Ok(None) };
        let partner = self.config.partners.iter().find(|partner| partner.plmn.same_network(home));
        let unknown = || Problem::new(cause::SNSSAI_NOT_SUPPORTED, format!("no slice is agreed with {home}"));
        partner.map(Some).ok_or_else(unknown)
    }

    /// TS 23.502 4.3.2.2.3.
    async fn for_session(
        &self,
        slices: &Slices<'_>,
        partner: Option<&Partner>,
        request: SliceInfoForPduSession,
    ) -> Result<Value, Problem> {
        if !slices.supported.contains(&request.s_nssai) {
            let detail = format!("{} has no slice {}", self.node.plmn(), request.s_nssai);
            return Err(Problem::new(cause::SNSSAI_NOT_SUPPORTED, detail));
        }
        match partner.filter(|_| request.roaming_indication == HOME_ROUTED) {
            None => Ok(slice_instance(self.node.config().routing.nrfs.first())),
            Some(partner) if !partner.has_nssf => Ok(slice_instance(partner.nrf.as_ref())),
            Some(partner) => {
                let home_slice = request.home_snssai.unwrap_or_else(|| slices.at_home(request.s_nssai));
                self.ask_home(partner.plmn, home_slice).await
            }
        }
    }

    async fn ask_home(&self, home: PlmnId, slice: Snssai) -> Result<Value, Problem> {
        let query = wire::query([
            ("nf-type", "NSSF".to_owned()),
            ("nf-id", self.node.instance_id().to_string()),
            (FOR_SESSION, json!({ "sNssai": slice, "roamingIndication": HOME_ROUTED }).to_string()),
        ]);
        let nssf = Discovery::service(SERVICE).plmn(home);
        let request = self.node.request(Method::GET, &nssf, format!("/{SERVICE}/v2/network-slice-information{query}"));
        match peer::accepted(request.priority(priority::later()).send().await).and_then(|reply| reply.json()) {
            Err(problem) if !problem.is(cause::SNSSAI_NOT_SUPPORTED) => Err(peer::inbound("home NSSF", &problem)),
            answer => answer,
        }
    }
}

struct Mapped {
    home: Snssai,
    serving: Snssai,
}

impl Reason for Mapped {
    fn code(&self) -> &'static str {
        "slice-mapped"
    }

    fn clause(&self) -> &'static str {
        "TS 23.501 5.15.6"
    }
}

impl fmt::Display for Mapped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "mapped the roamer's slice {} to {} of this network", self.home, self.serving)
    }
}
