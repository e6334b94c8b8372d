//! One UE, driven at a chosen AMF, and what each NF stores for it.

use std::time::Duration;

use sbilab::{Hop, Lab};
use sbilab_nfs::{
    CONTEXT_COMMAND,
    udm::SUBSCRIBER_COMMAND,
    ue::{Procedure::Connect, SessionInfo, UE_COMMAND, UeCommand, UeOutcome},
};
use serde_json::{Value, json};

use crate::support::{self, ladder};

const STORES: [&str; 6] = ["home-amf2", "home-smf2", "home-udm2", "visited-amf2", "visited-smf2", "visited-udm2"];

/// Keeps a lab within what even a slow machine can serve in time.
pub(crate) const PATIENT: &str = "traffic: {rate: 0, in-flight: 4}\nlimits: {response-ms: 60000}";

pub(crate) async fn lab(yaml: &str) -> Lab {
    support::lab(&format!("{PATIENT}\n{yaml}")).await
}

/// A subscriber of `home`.
pub(crate) struct Ue<'a> {
    pub(crate) lab: &'a Lab,
    pub(crate) supi: String,
}

impl<'a> Ue<'a> {
    pub(crate) fn new(lab: &'a Lab, number: u64) -> Self {
        Self { lab, supi: format!("imsi-00101{number:010}") }
    }

    pub(crate) fn to(&self, procedure: sbilab_nfs::ue::Procedure) -> UeCommand {
        UeCommand::new(procedure, self.supi.parse().unwrap())
    }

    pub(crate) async fn tries(&self, amf: &str, command: UeCommand) -> UeOutcome {
        serde_json::from_value(self.lab.host(amf).unwrap().command(UE_COMMAND, json!(command)).await.unwrap()).unwrap()
    }

    pub(crate) async fn does(&self, amf: &str, command: UeCommand) -> UeOutcome {
        let outcome = self.tries(amf, command.clone()).await;
        if !outcome.ok {
            panic!("{command:?}: {}\n{}", outcome.summary, ladder(&self.lab.trace(&outcome.trace).await.unwrap()));
        }
        outcome
    }

    pub(crate) async fn connects(&self, amf: &str, dnn: &str) -> SessionInfo {
        self.does(amf, self.to(Connect).dnn(dnn)).await.session.unwrap()
    }

    pub(crate) async fn is_refused(&self, amf: &str, command: UeCommand, status: u16, cause: &str) -> Vec<Hop> {
        let outcome = self.tries(amf, command).await;
        assert_eq!((outcome.status, outcome.cause.as_deref()), (Some(status), Some(cause)), "{}", outcome.summary);
        self.lab.trace(&outcome.trace).await.unwrap()
    }

    /// What the node's set stores for it.
    pub(crate) async fn at(&self, node: &str) -> Value {
        self.lab.host(node).unwrap().command(CONTEXT_COMMAND, json!({ "supi": self.supi })).await.unwrap()
    }

    pub(crate) async fn until(&self, node: &str, condition: impl Fn(&Value) -> bool) -> Value {
        let mut stored = Value::Null;
        for _ in 0..3_000 {
            stored = self.at(node).await;
            if condition(&stored) {
                return stored;
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        panic!("{node} still stores {stored:#} for {}", self.supi);
    }

    pub(crate) async fn has_left_nothing(&self) {
        for node in STORES {
            self.until(node, Value::is_null).await;
        }
    }

    /// Changes its subscription, and gives the number of notifications.
    pub(crate) async fn gets(&self, fields: Value) -> u64 {
        let change = json!({ "supi": self.supi, "set": fields });
        let outcome = self.lab.command("home-udm1", SUBSCRIBER_COMMAND, change).await.unwrap();
        assert_eq!(outcome["failures"], json!([]));
        outcome["notified"].as_u64().unwrap()
    }
}
