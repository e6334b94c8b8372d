//! The lab that a scenario plays on, from getting it to giving it up.

use std::path::PathBuf;

use lab_api::Client;

use super::{
    Mechanism, Scenario,
    attach::{Snapshot, differences},
    player::Player,
};
use crate::{Error, Lab};

/// The most differences from a running lab that are worth listing.
const LISTED: usize = 4;

/// Where scenarios are to run.
#[derive(Debug, Clone)]
pub(crate) enum LabMode {
    /// Each in a lab of its own, on free ports and with its state in a temporary folder.
    Private { without: Vec<Mechanism>, strict: bool, seed: Option<u64>, openapi: Option<PathBuf> },
    /// In the lab that runs on this state folder.
    Running { state: PathBuf, openapi: Option<PathBuf> },
}

impl LabMode {
    /// A lab of the scenario's own, just as it gives it.
    pub(crate) fn private() -> Self {
        Self::Private { without: Vec::new(), strict: false, seed: None, openapi: None }
    }
}

pub(super) struct Fixture {
    pub(super) player: Player,
    pub(super) state: PathBuf,
    private: Option<Lab>,
}

/// Why a scenario did not begin.
#[derive(Debug, thiserror::Error)]
pub(super) enum SetupError {
    #[error("needs another lab than the running one: {0}. Without --attach it starts its own")]
    WrongLab(String),
    #[error(transparent)]
    Error(#[from] Error),
}

impl Fixture {
    pub(super) async fn open(scenario: &Scenario, mode: &LabMode) -> Result<Self, SetupError> {
        match mode {
            LabMode::Private { without, strict, seed, openapi } => {
                let mut plan = scenario.plan.clone();
                without.iter().try_for_each(|mechanism| mechanism.turn_off(&mut plan))?;
                plan.seed = seed.or(plan.seed);
                for node in plan.nodes.iter_mut().filter(|_| *strict) {
                    node.settings.strict = Some(true);
                }
                let lab = Lab::launch(plan, None, openapi.as_deref()).await?;
                let player = Player::new(scenario, lab.client().clone(), false, None).await?;
                Ok(Self { player, state: lab.state().to_owned(), private: Some(lab) })
            }
            LabMode::Running { state, openapi } => {
                let client = Client::open(state).map_err(Error::from)?;
                let found = client.status().await.map_err(Error::from)?;
                let mut differences = differences(&scenario.plan, &found);
                if scenario.file.lab.is_some() && !differences.is_empty() {
                    let more = differences.split_off(LISTED.min(differences.len())).len();
                    differences.extend((more > 0).then(|| format!("and {more} more")));
                    return Err(SetupError::WrongLab(differences.join("; ")));
                }
                let snapshot = Snapshot::new(client.clone(), found);
                match snapshot
                    .replace_traffic(&scenario.plan)
                    .await
                    .and(Player::new(scenario, client, true, openapi.as_deref()).await)
                {
                    Ok(mut player) => {
                        player.snapshot = Some(snapshot);
                        Ok(Self { player, state: state.clone(), private: None })
                    }
                    Err(error) => {
                        snapshot.restore().await;
                        Err(error.into())
                    }
                }
            }
        }
    }

    /// Drops a private lab, or gives a running one back and says what could not be put back.
    pub(super) async fn close(self) -> Vec<String> {
        // Dropping the lab would kill its nodes' programs, with no time to tidy up and no wait for their ports.
        if let Some(lab) = self.private.filter(Lab::runs_commands) {
            lab.shutdown().await;
        }
        match self.player.snapshot {
            Some(snapshot) => snapshot.restore().await,
            None => Vec::new(),
        }
    }
}
