//! The UDM: Nudm_UECM, Nudm_SDM and Nudm_UEAuthentication (TS 29.503).

mod config;
mod data;
mod notify;
mod record;
mod sdm;
mod ueau;
mod uecm;

use std::sync::Arc;

pub use config::{SUBSCRIBER_COMMAND, SubscriberChange, SubscriberOutcome, UdmConfig};
use http::HeaderMap;
use record::Record;
use sbi_common::{
    Node, Problem, Resource, StartError, Startup,
    admin::NodeReport,
    call,
    ids::{NfType, PlmnId, Supi},
    server::{Api, Services},
    store::{Database, Documents},
};
use serde_json::{Value, json};

use crate::{
    admin::{self, CONTEXT_COMMAND, ContextQuery},
    cause, recovery,
    subscribers::{self, Subscribers, Subscription},
    wire::features,
};

const MIGRATIONS: &[&str] =
    &[include_str!("../../migrations/udm-1.sql"), include_str!("../../migrations/udm-2.sql"), recovery::MIGRATION];

struct Udm {
    node: Node,
    subscribers: Subscribers,
    records: Documents<Record>,
}

/// Runs a UDM on `node`, and returns once it is listening.
pub fn start(node: Node, config: UdmConfig) -> Startup {
    Box::pin(assemble(node, config))
}

async fn assemble(node: Node, config: UdmConfig) -> Result<(), StartError> {
    let subscribers = Subscribers::new(&config.subscribers)?;
    let ranges = supi_ranges(&config, node.plmn());
    let database = Database::open(&config.store, MIGRATIONS).await?;
    recovery::announce(&node, &database).await?;
    admin::report_counts(&node, &database, &["ue_records"]);
    let count = subscribers.count();
    node.on_report(move || async move {
        move |report: &mut NodeReport| _ = report.counts.insert("subscribers".into(), count)
    });

    let udm = Arc::new(Udm { node: node.clone(), subscribers, records: Documents::new(&database, "ue_records") });
    let shared = Arc::clone(&udm);
    node.on_command(SUBSCRIBER_COMMAND, move |change| Arc::clone(&shared).change_subscriber(change));
    let shared = Arc::clone(&udm);
    node.on_command(CONTEXT_COMMAND, move |query| Arc::clone(&shared).show(query));
    let mut services = Services::new();
    if let Some(keys) = config.suci_keys {
        services =
            services.api(Api::new("nudm-ueau", "1.3.0").standard(), ueau::routes(Arc::clone(&udm), &database, keys));
    }
    node.serve(
        services
            .api(Api::new("nudm-uecm", "1.3.0").standard(), uecm::routes().with_state(Arc::clone(&udm)))
            .api(Api::new("nudm-sdm", "2.3.0").standard().features(features::sdm()), sdm::routes().with_state(udm)),
    )?;
    node.register(json!({ "udmInfo": { "supiRanges": ranges } }));
    Ok(())
}

fn supi_ranges(config: &UdmConfig, plmn: PlmnId) -> Vec<Value> {
    let range = |first: &Supi, last: &Supi| Some(json!({ "start": first.imsi()?, "end": last.imsi()? }));
    if !config.supi_ranges.is_empty() {
        return config.supi_ranges.iter().filter_map(|(first, last)| range(first, last)).collect();
    }
    // Bounds compare as numbers, so each length of IMSI in use needs a range of its own.
    let network = plmn.mcc() + &plmn.mnc();
    let in_use = config.subscribers.iter().map(|range| range.first.clone()).chain(subscribers::supi(plmn, 0));
    let lengths = std::collections::BTreeSet::from_iter(in_use.filter_map(|supi| supi.imsi().map(str::len)));
    let whole = |length| json!({ "start": format!("{network:0<length$}"), "end": format!("{network:9<length$}") });
    lengths.into_iter().map(whole).collect()
}

impl Udm {
    async fn record(&self, supi: &Supi) -> Result<Record, Problem> {
        Ok(self.records.get(supi.as_str()).await?.map(|stored| stored.value).unwrap_or_default())
    }

    /// Edits a UE's record, which is stored only while it holds something.
    async fn edit<R>(
        &self,
        supi: &Supi,
        mut change: impl FnMut(&mut Record) -> Result<R, Problem>,
    ) -> Result<R, Problem> {
        let edit = |stored: &mut Option<Record>| {
            let mut record = stored.take().unwrap_or_default();
            record.expire(chrono::Utc::now());
            let result = change(&mut record)?;
            *stored = (!record.is_empty()).then_some(record);
            Ok(result)
        };
        self.records.update(supi.as_str(), edit).await
    }

    fn subscription<'a>(&'a self, supi: &Supi, record: &'a Record) -> Result<&'a Subscription, Problem> {
        let found = record.changed.as_ref().or_else(|| self.subscribers.get(supi));
        found.ok_or_else(|| {
            let plmn = self.node.plmn();
            if supi.belongs_to(plmn) {
                return Problem::new(cause::USER_NOT_FOUND, format!("{supi} is not a subscriber"));
            }
            // The usual reason is a core that has been set up with another PLMN id than the lab's.
            call::finding(format!("asked about a subscriber of another network than {plmn}"), "TS 23.003 2.2");
            Problem::new(
                cause::USER_NOT_FOUND,
                format!("{supi} is not a subscriber: this UDM serves the network {plmn}"),
            )
        })
    }

    /// A consumer's callback, unless it has left the URI empty as free5GC does.
    fn callback(
        &self,
        uri: &str,
        kind: &str,
        consumer: NfType,
        headers: &HeaderMap,
    ) -> Result<Option<Resource>, Problem> {
        (!uri.is_empty()).then(|| self.node.callback(uri, kind, consumer, headers)).transpose()
    }

    async fn show(self: Arc<Self>, query: ContextQuery) -> Result<Option<Record>, Problem> {
        Ok(self.records.get(query.supi.as_str()).await?.map(|stored| stored.value))
    }
}

/// A UE's identity in a path. One that is no SUPI, such as a GPSI, is nobody that this UDM knows.
fn user(text: &str) -> Result<Supi, Problem> {
    text.parse().map_err(|error| Problem::new(cause::USER_NOT_FOUND, format!("{error}")))
}
