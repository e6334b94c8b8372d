//! What the NFs stored outlives the lab, in SQLite and in PostgreSQL.

use sbi_common::store::{Database, Location, Sql};
use sbilab::{Hop, Lab, api::TrafficChange};
use sbilab_nfs::ue::Procedure::*;
use serde_json::json;

use crate::{
    procedures::live_on_each_route,
    support::ladder,
    ue::{PATIENT, Ue},
};

async fn survive_a_restart(database: Option<String>) {
    let run_traffic = async |lab: &Lab| {
        let before = lab.set_traffic(TrafficChange::rate(100.0)).await.unwrap().started;
        lab.wait_for(|status| status.traffic.started >= before + 40).await.unwrap();
        lab.set_traffic(TrafficChange::rate(0.0)).await.unwrap();
        let status = lab.wait_for(|status| status.traffic.started == status.traffic.succeeded + status.traffic.failed);
        let failed = status.await.unwrap().traffic.failed;
        assert_eq!(
            failed,
            0,
            "{}",
            ladder(&Vec::from_iter(lab.flows().await.unwrap().into_iter().filter(Hop::failed)))
        );
    };

    let state = tempfile::tempdir().unwrap();
    let start = async || {
        let builder = Lab::builder().yaml(PATIENT).state(state.path()).seed(1);
        if let Some(url) = &database { builder.database(url) } else { builder }.start().await.unwrap()
    };

    let lab = start().await;
    live_on_each_route(&lab).await;
    let ue = Ue::new(&lab, 20);
    ue.does("visited-amf1", ue.to(Register)).await;
    let address = ue.connects("visited-amf1", "ims").await.address;
    Ue::new(&lab, 21).gets(json!({ "roaming": false })).await;
    run_traffic(&lab).await;
    lab.shutdown().await;

    // Every node is now on another port, and the same simulated UEs find their old contexts.
    let lab = start().await;
    let ue = Ue::new(&lab, 20);
    let barred = Ue::new(&lab, 21);
    assert_eq!(ue.does("visited-amf2", ue.to(Modify)).await.session.unwrap().address, address);
    ue.does("home-amf1", ue.to(Register)).await;
    ue.does("home-amf1", ue.to(Deregister)).await;
    ue.has_left_nothing().await;
    barred.is_refused("visited-amf1", barred.to(Register), 403, "ROAMING_NOT_ALLOWED").await;
    run_traffic(&lab).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn state_survives_a_restart_and_traffic_goes_on_without_a_failure() {
    survive_a_restart(None).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL at SBILAB_POSTGRES"]
async fn state_survives_a_restart_on_postgres() {
    // A lab's schemas have fixed names, so it gets a database of its own.
    let url = std::env::var("SBILAB_POSTGRES").unwrap();
    let name = format!("test_{}", fastrand::u64(..));
    let server = Database::open(&Location::postgres(&url, "test_setup").unwrap(), &[]).await.unwrap();
    server.read(Sql::new(format!("CREATE DATABASE {name}").leak())).await.unwrap();
    survive_a_restart(Some(format!("{url}{}dbname={name}", if url.contains('?') { '&' } else { '?' }))).await;
}
