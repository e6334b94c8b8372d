//! Contradictions, found before anything starts.

use std::path::Path;

use sbi_common::{ids::NfType, routing::Model};
use sbilab_nfs::smf::SmfConfig;
use sbilab_sepp::Mechanism;

use super::{NodePlan, Placement, Plan, Role, matches, peers::Relation, values};
use crate::files::{Document, FileError, Text};

pub(super) fn check(plan: &Plan, document: &Document) -> Result<(), FileError> {
    plan.traffic.validate().map_err(|error| document.error(&["traffic"], format!("traffic: {error}")))?;
    if plan.traffic.rate > 0.0 && plan.radio_networks().iter().all(|network| network.amfs.is_empty()) {
        return Err(document.error(&["traffic"], "simulated UEs need a built-in AMF"));
    }
    let directory = plan.directory();
    for (index, node) in plan.nodes.iter().enumerate() {
        keys_fit(node, document)?;
        files_exist(node)?;
        node.check_ignored()?;
        if node.command().is_some() && plan.placement == Placement::Containers {
            return Err(node.error(
                "command",
                "a lab in containers runs no `command`; give the node a container and an `external`",
            ));
        }
        plan.nodes[..index].iter().try_for_each(|earlier| stand_apart(plan, earlier, node))?;
        if node.external().is_none() {
            // Building the configuration is what finds a misspelt SCP or route.
            values::check(node, &plan.config(node, &directory)?)?;
            has_what_it_needs(plan, node, document)?;
        }
        match &node.role {
            Role::Sepp => plan.relations(node).iter().try_for_each(|relation| can_agree(plan, node, relation))?,
            Role::Amf => drop(plan.amf_id(node).map_err(|error| node.error("set", error))?),
            Role::Pcf => drop(node.policy_rules()?),
            Role::Mock(rules) => {
                for (index, rule) in rules.iter().enumerate() {
                    let at = |cause| document.error(&["nodes", &node.name, "mock", &index.to_string()], cause);
                    rule.check().map_err(at)?;
                }
            }
            _ => {}
        }
    }
    Ok(())
}

/// A key in a node's own entry that would do nothing there is a mistake.
fn keys_fit(node: &NodePlan, document: &Document) -> Result<(), FileError> {
    const EXTERNAL: &[&str] = &[
        "type",
        "external",
        "command",
        "env",
        "ready",
        "ready-within",
        "fqdn",
        "instance-id",
        "address",
        "ca",
        "set",
        "domains",
        "token-key",
        "token-algorithm",
        "n32c",
        "n32f",
    ];
    let entry = document.under("nodes").under(&node.name);
    let is = |nf_type: NfType| node.nf_type == nf_type;
    let external = node.external().is_some();
    for key in entry.keys() {
        let (fits, owner) = match key {
            "address" => (external, "an external node"),
            "token-key" => (external && is(NfType::NRF), "an external NRF"),
            "n32c" | "n32f" => (external && is(NfType::SEPP), "an external SEPP"),
            _ if external && !EXTERNAL.contains(&key) => (false, "a node that the lab runs"),
            "heartbeat" | "heartbeat-exempt" | "token-algorithm" | "token-lifetime" | "discovery-validity"
            | "profiles" | "trust-scps" => (is(NfType::NRF), "an NRF"),
            "next-hop" | "allow" => (is(NfType::SCP), "an SCP"),
            "n32" | "addressing" => (is(NfType::SEPP), "a SEPP"),
            "ignores" => (matches!(node.role, Role::Amf | Role::Smf), "a built-in AMF or SMF"),
            "policy" => (matches!(node.role, Role::Pcf), "a built-in PCF"),
            "slices" if matches!(node.role, Role::Nssf) => continue,
            "slices" | "dnns" | "pool" => (matches!(node.role, Role::Smf), "a built-in SMF"),
            "model" | "scps" => (node.is_nf() || is(NfType::SEPP), "an NF or a SEPP"),
            "set" | "binding" => (node.is_nf() || external, "an NF"),
            _ => continue,
        };
        if !fits {
            return Err(entry.error(&[key], format!("{}: `{key}` is a setting of {owner}", node.name)));
        }
    }
    Ok(())
}

fn files_exist(node: &NodePlan) -> Result<(), FileError> {
    let ca = node.settings.ca.as_ref().map(|ca| node.locate(ca));
    let own = node.own_certificate.as_ref();
    let files: [(&str, Option<&Path>); 3] = [
        ("ca", ca.as_deref()),
        ("cert", own.map(|(cert, _)| cert.as_path())),
        // The private key is left out: a container has only its own.
        ("token-key", node.external().and_then(|external| external.token_key.as_deref())),
    ];
    for (key, path) in files {
        if let Some(path) = path.filter(|path| !path.is_file()) {
            return Err(node.error(key, format!("there is no file {}", path.display())));
        }
    }
    if own.is_some() && ca.is_none() {
        return Err(node.error("cert", "a certificate of your own needs `ca`, the certificate of its issuer"));
    }
    Ok(())
}

fn stand_apart(plan: &Plan, earlier: &NodePlan, node: &NodePlan) -> Result<(), FileError> {
    let shared = |key, what: &str| Err(node.error(key, format!("{} has the same {what}", earlier.name)));
    let is_same_kind = earlier.plmn == node.plmn && earlier.nf_type == node.nf_type;
    let pool = |smf: &NodePlan| smf.settings.pool.map_or(default_pool(), |Text(pool)| pool);
    if earlier.name == node.name {
        return Err(node.error("nodes", "it is listed twice"));
    } else if earlier.fqdn == node.fqdn {
        return shared("fqdn", "FQDN; give one of them another `fqdn`");
    } else if earlier.instance_id == node.instance_id {
        return shared("instance-id", "instance id");
    } else if earlier.sbi == node.sbi && node.sbi.port() != 0 && !node.sbi.ip().is_unspecified() {
        return shared(if node.external().is_some() { "external" } else { "port" }, "address and port");
    }
    match (&earlier.role, &node.role) {
        (Role::Smf, Role::Smf) if is_same_kind && earlier.set == node.set && pool(earlier) != pool(node) => {
            Err(node.error("pool", format!("it shares a set with {}, and so must share its `pool`", earlier.name)))
        }
        (Role::Smf, Role::Smf) if is_same_kind && earlier.set != node.set => {
            let a = pool(earlier);
            let b = pool(node);
            if a.contains(&b) || b.contains(&a) {
                return Err(node.error(
                    "pool",
                    format!("it is in another set than {}, and so needs another `pool`", earlier.name),
                ));
            }
            Ok(())
        }
        (Role::Udm, Role::Udm) if is_same_kind && earlier.set != node.set => {
            Err(node
                .error("set", format!("it serves the same subscribers as {}, and so must be in its set", earlier.name)))
        }
        (Role::Nrf, Role::Nrf) if is_same_kind && earlier.settings.token_algorithm != node.settings.token_algorithm => {
            Err(node
                .error("token-algorithm", format!("it shares a token key with {}, and so its algorithm", earlier.name)))
        }
        (Role::Nrf, Role::External(_)) | (Role::External(_), Role::Nrf) if is_same_kind => {
            Err(node
                .error("external", format!("it cannot share a registry with {}; turn one of them off", earlier.name)))
        }
        (Role::Ipx(a), Role::Ipx(b)) if a.between.iter().filter(|plmn| b.between.contains(plmn)).count() > 1 => {
            Err(node.error("between", format!("{} is already between these PLMNs", earlier.name)))
        }
        _ if plan.placement == Placement::Loopback && node.sbi == plan.control && node.sbi.port() != 0 => {
            Err(node.error("port", "the control API has the base port"))
        }
        _ => Ok(()),
    }
}

fn default_pool() -> ipnet::Ipv4Net {
    SmfConfig::new(sbi_common::store::Location::sqlite("")).pool
}

fn has_what_it_needs(plan: &Plan, node: &NodePlan, document: &Document) -> Result<(), FileError> {
    let nrf = plan.of_type(node.plmn, NfType::NRF).next();
    let model = node.model();
    // Where a default needs a node, the fault is on the line that removed it.
    let lacks = |key: &str, role: &str, cause: String| {
        let mut error = node.error(key, cause);
        if node.sources.iter().all(|source| !source.has(key)) {
            let plmn = plan.authority_of(node);
            let entries = document.under("nodes");
            let removal = entries.keys().find(|entry| matches(entry, &format!("{plmn}-{role}")));
            let path = removal.map_or(vec!["plmns", plmn, "nodes"], |entry| vec!["nodes", entry]);
            error.line = document.error(&path, "").line;
        }
        Err(error)
    };
    if node.is_nf() {
        if node.is_indirect() && plan.scps_of(node)?.is_empty() {
            let key = if node.settings.domains.is_some() { "domains" } else { "model" };
            return lacks(
                key,
                "scp",
                format!("Model {model:?} needs an SCP, and it has none; add one or use `model: B`"),
            );
        }
        if nrf.is_none() && model != Model::A {
            return lacks("model", "nrf", format!("Model {model:?} needs an NRF, and its PLMN has none"));
        }
        match nrf.map(|nrf| (nrf, nrf.external())) {
            _ if !node.oauth2() => {}
            None => return lacks("oauth2", "nrf", "tokens need an NRF; add one or use `oauth2: false`".to_owned()),
            Some((nrf, Some(external))) if external.token_key.is_none() => {
                return Err(nrf.error(
                    "external",
                    "NFs need its `token-key` to check its tokens; give that or use `oauth2: false`",
                ));
            }
            Some(_) => {}
        }
    }
    if node.is_nf() && node.goes_by_address() && !plan.partners_of(node.plmn).is_empty() {
        return Err(node.error("by-address", "another PLMN can reach it only by its FQDN"));
    }
    if node.is_named_for("scps") && !node.is_indirect() {
        return Err(node.error("scps", format!("Model {model:?} uses no SCP")));
    }
    if matches!(node.role, Role::Sepp) {
        let sepps = |plmn| plan.of_type(plmn, NfType::SEPP).count();
        if let Some(partner) =
            plan.partners_of(node.plmn).into_iter().find(|&partner| sepps(partner) != sepps(node.plmn))
        {
            return Err(node.error("type", format!("SEPPs work in pairs, so {partner} needs as many as {}", node.plmn)));
        }
    }
    Ok(())
}

fn can_agree(plan: &Plan, sepp: &NodePlan, relation: &Relation<'_>) -> Result<(), FileError> {
    let Relation { partner, policy, ipx } = relation;
    let refuse = |cause: String| Err(sepp.error("n32", cause));
    policy.validate().or_else(refuse)?;
    if partner.n32_root().is_ok_and(|root| !root.is_tls()) {
        if !policy.security.contains(&Mechanism::Tls) || ipx.is_some() {
            return refuse(format!("PRINS takes its keys from TLS, and {} is in cleartext", partner.name));
        }
        if plan.relations(sepp).len() > 1 {
            return refuse(format!("{} is in cleartext, and so must be its only partner", partner.name));
        }
    }
    if let Some((ipx, _)) = ipx.filter(|_| !policy.security.contains(&Mechanism::Prins)) {
        return refuse(format!("{} can carry only PRINS, which `security` leaves out", ipx.name));
    }
    if policy.redirect.is_some() {
        return Err(sepp.error(
            "n32",
            "`redirect` is for `sbilab sepp`: a lab's SEPPs know only the one that they are paired with",
        ));
    }
    let theirs = plan.relations(partner).into_iter().find(|back| back.partner.name == sepp.name);
    let Some(theirs) = theirs.filter(|_| partner.external().is_none()).map(|back| back.policy) else { return Ok(()) };
    let common: Vec<_> = policy.security.iter().filter(|mechanism| theirs.security.contains(mechanism)).collect();
    let same_types = |a: &[_], b: &[_]| a.iter().all(|kind| b.contains(kind)) && b.iter().all(|kind| a.contains(kind));
    let lacking = if common.is_empty() {
        "no `security` mechanism"
    } else if !policy.purposes.iter().any(|purpose| theirs.purposes.contains(purpose)) {
        "none of its `purposes`"
    } else if !common.contains(&&Mechanism::Prins) {
        return Ok(());
    } else if !policy.suites.iter().any(|suite| theirs.suites.contains(suite)) {
        "none of its `suites`"
    } else if !same_types(&policy.encrypt, &theirs.encrypt) {
        "not the whole `encrypt` list"
    } else {
        return Ok(());
    };
    let culprit = if sepp.sources.iter().any(|source| source.has("n32")) { sepp } else { partner };
    Err(culprit.error("n32", format!("{} has {lacking} in common with {}", sepp.name, partner.name)))
}
