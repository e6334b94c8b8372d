//! Which AMFs a UE's procedure goes to. This stands for the radio network's choice, and for the UE's 5G-GUTI.

use http::StatusCode;
use lab_api::{UeClass, UeProcedure, UeRequest};
use sbi_common::{
    Problem,
    ids::{NfType, PlmnId, Supi},
};
use sbilab_nfs::{CONTEXT_COMMAND, ContextQuery, ue::UeCommand};
use serde::Deserialize;

use super::Control;
use crate::{
    files::unknown,
    plan::{NodePlan, Role},
};

/// What is needed of an AMF's context for a UE.
#[derive(Deserialize)]
struct Registration {
    epoch: i64,
    class: UeClass,
}

fn invalid(cause: impl ToString) -> Problem {
    Problem::of_status(StatusCode::BAD_REQUEST, cause.to_string())
}

impl Control {
    /// The AMFs to try, in order. For a move, it also tells `command` where the UE comes from.
    pub(super) async fn amfs_for(&self, request: &UeRequest, command: &mut UeCommand) -> Result<Vec<String>, Problem> {
        let supi = &request.supi;
        let at = request.at.as_deref();
        let named_amf = at.and_then(|at| self.plan.node(at).ok()).filter(|node| matches!(node.role, Role::Amf));
        let place = match named_amf {
            Some(amf) => Some(amf.plmn),
            None => at.map(|at| self.place_named(at)).transpose()?,
        };
        let mut sets = self.amf_sets();
        sets.retain(|set| place.is_none_or(|place| place == set.plmn));
        sets.sort_by_key(|set| !supi.belongs_to(set.plmn));
        let first = *sets.first().ok_or_else(|| invalid(format!("{} has no built-in AMF", at.unwrap_or("the lab"))))?;

        let set = match request.procedure {
            UeProcedure::Move => {
                let unregistered =
                    || invalid(format!("{supi} is not registered in {}; register it first", at.unwrap_or("the lab")));
                let (old, registration) = self.serving_set(&sets, supi).await.ok_or_else(unregistered)?;
                command.old_amf = Some(self.plan.amf_id(old).map_err(invalid)?);
                command.class.get_or_insert(registration.class);
                if named_amf.is_some_and(|amf| amf.set == old.set) {
                    return Err(invalid(format!("{supi} is already at the set of {}", at.unwrap_or_default())));
                }
                sets.retain(|set| set.plmn == old.plmn);
                let next =
                    sets.iter().cycle().skip_while(|set| set.set != old.set).nth(1).filter(|set| set.set != old.set);
                *next.ok_or_else(|| {
                    invalid(format!("{} has only one AMF set: give an AMF `set: 2`, as the lab `full` does", old.plmn))
                })?
            }
            UeProcedure::Register => first,
            _ if named_amf.is_some() || sets.len() == 1 => first,
            // A UE that is registered goes on where it is, which may be a visited network or a second set.
            _ => self.serving_set(&sets, supi).await.map_or(first, |(set, _)| set),
        };
        Ok(match named_amf {
            Some(amf) => vec![amf.name.clone()],
            None => self.plan.set_members(set).map(|amf| amf.name.clone()).collect(),
        })
    }

    fn place_named(&self, name: &str) -> Result<PlmnId, Problem> {
        self.plan.network_named(name).map_err(|_| {
            let amfs = self.plan.nodes.iter().filter(|node| matches!(node.role, Role::Amf)).map(|amf| &amf.name);
            let places = self.plan.networks.iter().map(|network| &network.name).chain(amfs);
            invalid(unknown("PLMN or AMF", name, places.map(String::as_str)))
        })
    }

    /// The first member of each set of built-in AMFs.
    fn amf_sets(&self) -> Vec<&NodePlan> {
        let amfs = self.plan.nodes.iter().filter(|node| node.nf_type == NfType::AMF && node.is_built_in_nf());
        amfs.filter(|amf| self.plan.set_members(amf).next().is_some_and(|first| first.name == amf.name)).collect()
    }

    /// The set at which a UE registered last. An earlier one may not have heard yet that the UE has left.
    async fn serving_set<'a>(&self, sets: &[&'a NodePlan], supi: &Supi) -> Option<(&'a NodePlan, Registration)> {
        let mut found = Vec::new();
        for &set in sets {
            found.extend(self.registration_at(set, supi).await.map(|registration| (set, registration)));
        }
        found.into_iter().max_by_key(|(_, registration)| registration.epoch)
    }

    /// Any member of the set can tell.
    async fn registration_at(&self, set: &NodePlan, supi: &Supi) -> Option<Registration> {
        for amf in self.plan.set_members(set).filter_map(|amf| self.members.get(&amf.name).ok()) {
            if let Ok(registration) = amf.command(CONTEXT_COMMAND, &ContextQuery::new(supi.clone())).await {
                return registration;
            }
        }
        None
    }
}
