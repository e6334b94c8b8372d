//! A document of Open5GS's collection `subscribers`.

use sbi_common::ids::Snssai;
use serde_json::Value;

use super::{
    cells,
    draft::{Draft, Rates},
    fields::{self, items, key, read},
};
use crate::files::parse_whole;

pub(super) fn fill(draft: &mut Draft, document: &mut Value) -> Result<(), String> {
    draft.k = key(document, "/security/k")?.or(draft.k.take());
    draft.op = key(document, "/security/op")?.or(draft.op.take());
    draft.opc = key(document, "/security/opc")?.or(draft.opc.take());
    fill_rates(&mut draft.ue_ambr, document)?;
    fill_barring(draft, document)?;
    for entry in items(document, "/slice") {
        let slice = fields::slice(entry)?;
        match read(entry, "/default_indicator", cells::switch)? {
            Some(true) => draft.default_slices.push(slice),
            _ => draft.slices.push(slice),
        }
        items(entry, "/session").try_for_each(|session| fill_session(draft, Some(slice), session, "/name"))?;
    }
    // Before it had slices.
    items(document, "/pdn").try_for_each(|session| fill_session(draft, None, session, "/apn"))
}

/// `operator_determined_barring` is usually 0, which bars everything. It counts only where
/// `subscriber_status` says that the subscriber is barred.
fn fill_barring(draft: &mut Draft, document: &mut Value) -> Result<(), String> {
    let is_granted = |text: &str| cells::standing(text).map_or_else(|| parse_whole::<u8>(text).map(|it| it == 0), Ok);
    let barring = read(document, "/operator_determined_barring", parse_whole::<u32>)?;
    if read(document, "/subscriber_status", is_granted)? == Some(false) {
        match barring {
            // A roamer's access to the home or the visited network's data networks.
            Some(1 | 2) => draft.roaming = Some(false),
            _ => draft.enabled = Some(false),
        }
    }
    Ok(())
}

fn fill_session(draft: &mut Draft, slice: Option<Snssai>, entry: &mut Value, name: &str) -> Result<(), String> {
    // The lab's subscriptions have no wildcard. Left in place, it is named as ignored.
    if entry.pointer(name).is_some_and(|dnn| dnn == "*") {
        return Ok(());
    }
    let dnn = fields::take(entry, name).ok_or_else(|| format!("a session has no `{}`", &name[1..]))?;
    let session = draft.session(slice, &dnn);
    session.home_routed = read(entry, "/lbo_roaming_allowed", cells::switch)?.map(|breaks_out| !breaks_out);
    session.five_qi = read(entry, "/qos/index", cells::five_qi)?.or(read(entry, "/qos/qci", cells::five_qi)?);
    fill_rates(&mut session.ambr, entry)
}

/// Each direction has a `value`, and a `unit` that counts powers of 1,000 from bit/s.
fn fill_rates(rates: &mut Rates, owner: &mut Value) -> Result<(), String> {
    let unit = |text: &str| match parse_whole::<u32>(text)? {
        power @ ..=4 => Ok(1000_u64.pow(power)),
        _ => Err(format!("{text} is not a unit, from 0 (bit/s) to 4 (Tbit/s)")),
    };
    for (direction, rate) in [("uplink", &mut rates.uplink), ("downlink", &mut rates.downlink)] {
        let unit = read(owner, &format!("/ambr/{direction}/unit"), unit)?;
        let value = |text: &str| cells::bit_rate(text, Some(unit.ok_or("it has no `unit`")?));
        *rate = read(owner, &format!("/ambr/{direction}/value"), value)?.or(*rate);
    }
    Ok(())
}
