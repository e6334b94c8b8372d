//! free5GC's subscribers, in the data types of TS 29.503 and TS 29.505.
//!
//! Its web console gives a subscriber as one document with a section for each kind of data. Its
//! database has a collection for each kind, whose documents are those sections with a `ueId`.

use serde_json::Value;

use super::{
    cells,
    draft::{Draft, Rates},
    fields::{self, items, key, members, read},
};
use crate::files::parse_whole;

const SECTIONS: [&str; 4] = [
    "/AuthenticationSubscription",
    "/AccessAndMobilitySubscriptionData",
    "/SessionManagementSubscriptionData",
    "/SmfSelectionSubscriptionData",
];

pub(super) fn fill(draft: &mut Draft, document: &mut Value) -> Result<(), String> {
    draft.count = read(document, "/userNumber", parse_whole::<u64>)?.filter(|&count| count > 1).or(draft.count);
    for pointer in SECTIONS {
        items(document, pointer).try_for_each(|section| fill_section(draft, section))?;
    }
    fill_section(draft, document)
}

fn fill_section(draft: &mut Draft, section: &mut Value) -> Result<(), String> {
    let mut any_key = |older, newer| Ok::<_, String>(key(section, older)?.or(key(section, newer)?));
    draft.k = any_key("/permanentKey/permanentKeyValue", "/encPermanentKey")?.or(draft.k.take());
    draft.opc = any_key("/opc/opcValue", "/encOpcKey")?.or(draft.opc.take());
    draft.op = key(section, "/milenage/op/opValue")?.or(draft.op.take());
    fill_access(draft, section)?;
    fill_sessions(draft, section)?;
    fill_smf_selection(draft, section)
}

fn fill_access(draft: &mut Draft, section: &mut Value) -> Result<(), String> {
    fill_rates(&mut draft.ue_ambr, section, "subscribedUeAmbr")?;
    draft.mps = read(section, "/mpsPriority", cells::switch)?.or(draft.mps);
    for entry in items(section, "/nssai/defaultSingleNssais") {
        draft.default_slices.push(fields::slice(entry)?);
    }
    for entry in items(section, "/nssai/singleNssais") {
        draft.slices.push(fields::slice(entry)?);
    }
    match fields::take(section, "/odbPacketServices") {
        Some(barring) if barring.starts_with("ROAMER_ACCESS") => draft.roaming = Some(false),
        Some(_) => draft.enabled = Some(false),
        None => {}
    }
    Ok(())
}

fn fill_sessions(draft: &mut Draft, section: &mut Value) -> Result<(), String> {
    let Some(slice) = items(section, "/singleNssai").next().map(fields::slice).transpose()? else { return Ok(()) };
    draft.slices.push(slice);
    for (dnn, configuration) in members(section, "/dnnConfigurations") {
        // In its database, a key has an underscore for each dot.
        let session = draft.session(Some(slice), &dnn.replace('_', "."));
        session.five_qi = read(configuration, "/5gQosProfile/5qi", cells::five_qi)?.filter(|&five_qi| five_qi > 0);
        fill_rates(&mut session.ambr, configuration, "sessionAmbr")?;
    }
    Ok(())
}

fn fill_smf_selection(draft: &mut Draft, section: &mut Value) -> Result<(), String> {
    for (slice, entry) in members(section, "/subscribedSnssaiInfos") {
        let slice = cells::slice(slice)?;
        draft.slices.push(slice);
        for info in items(entry, "/dnnInfos") {
            let dnn = fields::take(info, "/dnn").ok_or("an entry of `dnnInfos` has no `dnn`")?;
            let session = draft.session(Some(slice), &dnn);
            session.is_default = read(info, "/defaultDnnIndicator", cells::switch)?.unwrap_or_default();
            session.home_routed = read(info, "/lboRoamingAllowed", cells::switch)?.map(|breaks_out| !breaks_out);
        }
    }
    Ok(())
}

fn fill_rates(rates: &mut Rates, owner: &mut Value, name: &str) -> Result<(), String> {
    for (direction, rate) in [("uplink", &mut rates.uplink), ("downlink", &mut rates.downlink)] {
        *rate = read(owner, &format!("/{name}/{direction}"), |text| cells::bit_rate(text, None))?.or(*rate);
    }
    Ok(())
}
