//! What `--without` can turn off.

use std::{fmt, str::FromStr};

use sbi_common::{Mechanisms, ids::NfType, routing::Model};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::{
    Error,
    files::{Overlay, unknown},
    plan::{Network, Plan, Role},
};

/// Those that are not among a node's [`Mechanisms`], but follow from other settings.
const OTHERS: [&str; 9] =
    ["scp", "oauth2", "n32-tls", "prins", "encryption", "modification-policy", "authentication", "suci", "policy"];

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Mechanism(String);

impl Mechanism {
    fn names() -> Vec<String> {
        let switches = json!(Mechanisms::default());
        let switches = switches.as_object().into_iter().flatten().map(|(name, _)| name.clone());
        switches.chain(OTHERS.map(String::from)).collect()
    }

    /// Turns it off in every node, whatever the lab file says.
    pub(super) fn turn_off(&self, plan: &mut Plan) -> Result<(), Error> {
        let n32 = match self.0.as_str() {
            "n32-tls" => json!({ "security": ["prins"] }),
            "prins" => json!({ "security": ["tls"] }),
            "encryption" => json!({ "encrypt": [] }),
            _ => json!({}),
        };
        let n32 = read(n32)?;
        for (_, terms) in plan.networks.iter_mut().flat_map(|network| &mut network.partners) {
            terms.overlay(&n32);
        }
        if self.0 == "suci" {
            plan.networks.iter_mut().for_each(Network::use_null_scheme);
        }
        // An IPX carries nothing but PRINS.
        plan.nodes.retain(|node| self.0 != "prins" || !matches!(node.role, Role::Ipx(_)));
        for node in &mut plan.nodes {
            let settings = &mut node.settings;
            match (self.0.as_str(), &mut node.role) {
                ("scp", _) if settings.model != Some(Model::A) => settings.model = Some(Model::B),
                ("authentication", _) => settings.ignores.get_or_insert_default().0.push(NfType::AUSF),
                ("policy", _) => settings.ignores.get_or_insert_default().0.push(NfType::PCF),
                ("oauth2", _) => settings.oauth2 = Some(false),
                ("modification-policy", Role::Ipx(ipx)) => ipx.may_modify = read(json!(["header:*", "body:/*"]))?,
                (name, _) if OTHERS.contains(&name) => {}
                (name, _) => settings.mechanisms.overlay(&read(json!({ name: false }))?),
            }
        }
        Ok(())
    }
}

fn read<T: DeserializeOwned>(value: Value) -> Result<T, Error> {
    serde_json::from_value(value).map_err(Error::failed)
}

impl FromStr for Mechanism {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let names = Self::names();
        match names.iter().any(|known| known == name) {
            true => Ok(Self(name.to_owned())),
            false => Err(unknown("mechanism", name, names.iter().map(String::as_str))),
        }
    }
}

impl fmt::Display for Mechanism {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_has_every_mechanism() {
        let manual = include_str!("../../docs/scenarios.md");
        for name in Mechanism::names() {
            assert!(manual.contains(&format!("`{name}`")), "docs/scenarios.md lacks {name}");
        }
    }
}
