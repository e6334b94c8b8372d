//! The lab that a scenario plays on, from getting it to giving it up.

use std::path::PathBuf;

use lab_tui::api::Client;

use super::{
    Mechanism, Scenario,
    loan::{Loan, differences},
    player::Player,
};
use crate::{Error, Lab};

/// The most differences from a running lab that are worth listing.
const LISTED: usize = 4;

/// Where scenarios are to run.
#[derive(Debug, Clone)]
pub(crate) enum Venue {
    /// Each in a lab of its own, on free ports and with its state in a temporary folder.
    Private { without: Vec<Mechanism>, strict: bool, seed: Option<u64>, openapi: Option<PathBuf> },
    /// In the lab that runs on this state folder.
    Running(PathBuf),
}

pub(super) struct Stage {
    pub(super) player: Player,
    pub(super) state: PathBuf,
    _private: Option<Lab>,
}

/// Why a scenario did not begin.
#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("needs another lab than the running one: {0}. Without --attach it starts its own")]
    Unfit(String),
    #[error(transparent)]
    Error(#[from] Error),
}

impl Stage {
    pub(super) async fn open(scenario: &Scenario, venue: &Venue) -> Result<Self, Refusal> {
        match venue {
            Venue::Private { without, strict, seed, openapi } => {
                let mut plan = scenario.plan.clone();
                without.iter().try_for_each(|mechanism| mechanism.turn_off(&mut plan))?;
                plan.seed = seed.or(plan.seed);
                for node in plan.nodes.iter_mut().filter(|_| *strict) {
                    node.settings.strict = Some(true);
                }
                let lab = Lab::launch(plan, None, openapi.as_deref()).await?;
                let player = Player::new(scenario, lab.client().clone()).await?;
                Ok(Self { player, state: lab.state().to_owned(), _private: Some(lab) })
            }
            Venue::Running(state) => {
                let client = Client::open(state).map_err(Error::from)?;
                let found = client.status().await.map_err(Error::from)?;
                let mut differences = differences(&scenario.plan, &found);
                if scenario.file.lab.is_some() && !differences.is_empty() {
                    let more = differences.split_off(LISTED.min(differences.len())).len();
                    differences.extend((more > 0).then(|| format!("and {more} more")));
                    return Err(Refusal::Unfit(differences.join("; ")));
                }
                let loan = Loan::new(client.clone(), found);
                match loan.take_traffic(&scenario.plan).await.and(Player::new(scenario, client).await) {
                    Ok(mut player) => {
                        player.loan = Some(loan);
                        Ok(Self { player, state: state.clone(), _private: None })
                    }
                    Err(error) => {
                        loan.give_back().await;
                        Err(error.into())
                    }
                }
            }
        }
    }

    /// Drops a private lab, or gives a running one back and says what could not be put back.
    pub(super) async fn close(self) -> Vec<String> {
        match self.player.loan {
            Some(loan) => loan.give_back().await,
            None => Vec::new(),
        }
    }
}
