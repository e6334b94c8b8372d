//! Registering, updating, reading and deregistering.

use sbi_common::ids::NfType;
use serde_json::{Value, json};

use super::search::{discovery, expect_absent, expect_found, services_of};
use crate::{
    case::{Case, case},
    exchange::{Call, Exchange, OrSkip, Verdict, items, skip},
    session::Run,
    suites::nf::{INSTANCES, Nf, replace},
};

const REGISTER: &str = "TS 29.510 5.2.2.2.2";
const REPLACE: &str = "TS 29.510 5.2.2.3.1A";
const PATCH: &str = "TS 29.510 5.2.2.3.1B";
const HEARTBEAT: &str = "TS 29.510 5.2.2.3.2";
const DEREGISTER: &str = "TS 29.510 5.2.2.4.2";
const LIST: &str = "TS 29.510 5.2.2.8.1";

pub(super) const VENDOR: &str = "vendorSpecific-010415";

pub(super) const CASES: &[Case] = &[
    case!("register.created", REGISTER, "A registration gets 201 and is stored", async |run| {
        let nf = Nf::producer(run)?;
        nf.put(json!({})).await?.expect_status(&[201])?;
        let stored = nf.stored().await?;
        stored.expect(nf.is(&stored.json["nfInstanceId"]), "the profile that was registered")
    }),
    case!("register.location", REGISTER, "The 201 has the profile's URI as Location", async |run| {
        let nf = Nf::producer(run)?;
        let answer = nf.register(json!({})).await?;
        let location = answer.header("location");
        run.advise(location.contains("://"), "An absolute Location is safer: not every NF resolves a relative one.");
        answer.expect(location.ends_with(&nf.path()), format_args!("a Location that ends with {}", nf.path()))
    }),
    case!("register.representation", REGISTER, "The 201 has the profile", async |run| {
        let nf = Nf::producer(run)?;
        let answer = nf.register(json!({})).await?;
        let profile = &answer.json;
        let is_whole = nf.is(&profile["nfInstanceId"])
            && profile["nfType"] == nf.nf_type.as_str()
            && profile["nfStatus"] == "REGISTERED";
        answer.expect(is_whole, "at least the nfInstanceId, nfType and nfStatus that were registered")
    }),
    case!("register.timer", "TS 29.510 6.1.6.2.2", "The 201 has the heartbeat period", async |run| {
        let answer = Nf::producer(run)?.register(json!({})).await?;
        answer.expect(answer.json["heartBeatTimer"].is_u64(), "a heartBeatTimer")
    }),
    case!("register.upper-case", REGISTER, "An id in upper case is the same id", async |run| {
        let nf = Nf::registered(run, json!({})).await?;
        let answer = nf.send(Call::get(format!("{INSTANCES}/{}", nf.id.to_string().to_uppercase()))).await?;
        answer.expect_status(&[200])
    }),
    case!("register.custom-type", REGISTER, "A custom NF type keeps its customInfo", async |run| {
        let nf = Nf::new(run, "CUSTOM_SBILAB_CHECK".parse::<NfType>().or_else(skip)?)?;
        let mut profile = nf.profile(json!({ "customInfo": { "rack": [7] } }));
        profile.as_object_mut().map(|profile| profile.shift_remove("nfServices"));
        nf.send(nf.put_call(&profile)).await?.expect_status(&[201])?;
        expect_stored(&nf, "/customInfo/rack", json!([7])).await
    }),
    case!("register.vendor-specific", REGISTER, "A vendor's attribute is stored", async |run| {
        let nf = Nf::producer(run)?;
        nf.put(json!({ VENDOR: { "rack": [7] } })).await?.expect_status(&[201])?;
        expect_stored(&nf, &format!("/{VENDOR}/rack"), json!([7])).await
    }),
    case!("register.no-type", REGISTER, "A profile with no nfType gets 400", async |run| {
        expect_refused(run, |profile| drop(profile.shift_remove("nfType"))).await
    }),
    case!("register.no-status", REGISTER, "A profile with no nfStatus gets 400", async |run| {
        expect_refused(run, |profile| drop(profile.shift_remove("nfStatus"))).await
    }),
    case!("register.wrong-type", REGISTER, "A word where a number belongs gets 400", async |run| {
        expect_refused(run, |profile| profile["priority"] = "high".into()).await
    }),
    case!("replace.changed", REPLACE, "A second PUT gets 200 and takes effect", async |run| {
        let nf = Nf::registered(run, json!({ "capacity": 1 })).await?;
        let answer = nf.put(json!({ "capacity": 2 })).await?;
        answer.expect_status(&[200])?;
        answer.expect(nf.is(&answer.json["nfInstanceId"]), "the profile in the 200")?;
        expect_stored(&nf, "/capacity", json!(2)).await
    }),
    case!("replace.complete", REPLACE, "What a replacement leaves out is gone", async |run| {
        let nf = Nf::producer(run)?;
        nf.register(both_services(&nf)).await?;
        nf.register(json!({})).await?;
        expect_services(&nf, 1).await
    }),
    case!("patch.replace", PATCH, "A patch replaces an attribute", async |run| {
        let nf = Nf::registered(run, json!({ "capacity": 1 })).await?;
        nf.patch(json!([replace("/capacity", 2)])).await?.expect_status(&[204, 200])?;
        expect_stored(&nf, "/capacity", json!(2)).await
    }),
    case!("patch.add", PATCH, "A patch adds an attribute", async |run| {
        let nf = Nf::registered(run, json!({})).await?;
        nf.patch(json!([{ "op": "add", "path": "/locality", "value": "north" }])).await?.expect_status(&[204, 200])?;
        expect_stored(&nf, "/locality", json!("north")).await
    }),
    case!("patch.remove", PATCH, "A patch removes a service", async |run| {
        let nf = Nf::producer(run)?;
        nf.register(both_services(&nf)).await?;
        nf.patch(json!([{ "op": "remove", "path": "/nfServices/1" }])).await?.expect_status(&[204, 200])?;
        expect_services(&nf, 1).await
    }),
    case!("patch.vendor-specific", PATCH, "A patch changes a vendor's attribute", async |run| {
        let nf = Nf::registered(run, json!({ VENDOR: { "rack": 1 } })).await?;
        let path = format!("/{VENDOR}/rack");
        nf.patch(json!([replace(&path, 2)])).await?.expect_status(&[204, 200])?;
        expect_stored(&nf, &path, json!(2)).await
    }),
    case!("patch.conflict", PATCH, "Replacing what is not there gets 409", async |run| {
        let nf = Nf::registered(run, json!({})).await?;
        nf.patch(json!([replace("/locality", "north")])).await?.expect_problem(409, &[])
    }),
    case!("patch.atomic", PATCH, "A patch that fails changes nothing", async |run| {
        let nf = Nf::registered(run, json!({ "capacity": 1 })).await?;
        if nf.patch(json!([replace("/capacity", 2), replace("/locality", "north")])).await?.is_success() {
            return skip("the NRF accepted a patch that cannot be applied");
        }
        expect_stored(&nf, "/capacity", json!(1)).await
    }),
    case!("patch.if-match", PATCH, "A patch with another entity tag gets 412", async |run| {
        let nf = Nf::registered(run, json!({ "capacity": 1 })).await?;
        let call = nf.patch_call(&json!([replace("/capacity", 2)])).header("if-match", "\"sbilab-check\"");
        nf.send(call).await?.expect_problem(412, &[])?;
        expect_stored(&nf, "/capacity", json!(1)).await
    }),
    case!("heartbeat.accepted", HEARTBEAT, "A heartbeat is accepted, with its load", async |run| {
        let nf = Nf::registered(run, json!({ "load": 1 })).await?;
        let answer = nf.patch(json!([replace("/nfStatus", "REGISTERED"), replace("/load", 50)])).await?;
        answer.expect_status(&[204, 200])?;
        expect_stored(&nf, "/load", json!(50)).await
    }),
    case!("heartbeat.status", HEARTBEAT, "A heartbeat can hide an NF and show it again", async |run| {
        let nf = Nf::registered(run, json!({})).await?;
        heartbeat(&nf, "UNDISCOVERABLE").await?.expect_status(&[204, 200])?;
        expect_absent(&run.send(discovery(run, &nf)).await?, &nf, "whose heartbeat said UNDISCOVERABLE")?;
        heartbeat(&nf, "REGISTERED").await?.expect_status(&[204, 200])?;
        expect_found(run, discovery(run, &nf), &nf).await.map(drop)
    }),
    case!("heartbeat.entity-tag", HEARTBEAT, "A plain heartbeat keeps the entity tag", async |run| {
        let nf = Nf::registered(run, json!({})).await?;
        let before = nf.get().await?.header("etag");
        if before.is_empty() {
            return skip("the NRF gives a profile no ETag");
        }
        heartbeat(&nf, "REGISTERED").await?.expect_status(&[204, 200]).or_skip("the heartbeat failed")?;
        let after = nf.stored().await?;
        after.expect(after.header("etag") == before, format_args!("the ETag {before} from before the heartbeat"))
    }),
    case!("heartbeat.unknown", HEARTBEAT, "A heartbeat of an unknown NF gets 404", async |run| {
        heartbeat(&Nf::producer(run)?, "REGISTERED").await?.expect_problem(404, &[])
    }),
    case!("deregister.removed", DEREGISTER, "A deregistration gets 204, and the NF is gone", async |run| {
        let nf = Nf::registered(run, json!({})).await?;
        nf.delete().await?.expect_status(&[204])?;
        nf.get().await?.expect_status(&[404])?;
        expect_absent(&run.send(discovery(run, &nf)).await?, &nf, "which has deregistered")
    }),
    case!("deregister.unknown", DEREGISTER, "Deregistering an unknown NF gets 404", async |run| {
        Nf::producer(run)?.delete().await?.expect_problem(404, &[])
    }),
    case!("retrieve.unknown", "TS 29.500 5.2.7.2", "The profile of an unknown NF is 404", async |run| {
        Nf::producer(run)?.get().await?.expect_status(&[404])
    }),
    case!("retrieve.service-map", "TS 29.510 6.1.6.2.2", "Service-Map gives nfServiceList", async |run| {
        let nf = Nf::registered(run, json!({})).await?;
        let answer = nf.send(Call::get(nf.path()).query("requester-features", 1)).await?;
        answer.expect_status(&[200])?;
        answer.expect(answer.json["nfServiceList"].is_object(), "the services as nfServiceList")
    }),
    case!("retrieve.list", LIST, "The list has the URI of a registered NF", async |run| {
        let nf = Nf::registered(run, json!({})).await?;
        let answer = run.send(Call::get(INSTANCES).query("nf-type", &nf.nf_type)).await?;
        answer.expect_status(&[200])?;
        answer.expect(answer.has_media_type("application/3gppHal+json"), "application/3gppHal+json")?;
        run.advise(answer.json["totalItemCount"].is_u64(), "The list should have totalItemCount.");
        answer.expect(is_listed(&answer, &nf), format_args!("the URI of {} in _links.item", nf.id))
    }),
    case!("retrieve.list-by-type", LIST, "nf-type leaves other types out of the list", async |run| {
        let nf = Nf::registered(run, json!({})).await?;
        let other = if nf.nf_type.as_str() == "BSF" { "PCF" } else { "BSF" };
        let answer = run.send(Call::get(INSTANCES).query("nf-type", other)).await?;
        answer.expect_status(&[200])?;
        answer.expect(!is_listed(&answer, &nf), format_args!("a list without {}, which is a {}", nf.id, nf.nf_type))
    }),
];

fn both_services(nf: &Nf) -> Value {
    json!({ "nfServices": [nf.service(0, json!({})), nf.service(1, json!({}))] })
}

async fn heartbeat(nf: &Nf<'_>, status: &str) -> Verdict<Exchange> {
    nf.patch(json!([replace("/nfStatus", status)])).await
}

async fn expect_stored(nf: &Nf<'_>, pointer: &str, value: Value) -> Verdict {
    let stored = nf.stored().await?;
    stored.expect(stored.json.pointer(pointer) == Some(&value), format_args!("{pointer} to be {value} afterwards"))
}

async fn expect_services(nf: &Nf<'_>, count: usize) -> Verdict {
    let stored = nf.stored().await?;
    let names: std::collections::HashSet<_> = services_of(&stored.json).map(|it| it["serviceName"].as_str()).collect();
    stored.expect(names.len() == count, format_args!("{count} service in the profile afterwards"))
}

/// A profile that `spoil` has changed is refused, and is not stored.
async fn expect_refused(run: &Run<'_>, spoil: impl Fn(&mut serde_json::Map<String, Value>)) -> Verdict {
    let nf = Nf::producer(run)?;
    let mut profile = nf.profile(json!({}));
    profile.as_object_mut().into_iter().for_each(spoil);
    nf.send(nf.put_call(&profile)).await?.expect_problem(400, &[])?;
    let stored = nf.get().await?;
    stored.expect(!stored.is_success(), "no profile, since its registration was refused")
}

/// A link is one object or an array of them (TS 29.501 4.7.3).
fn is_listed(list: &Exchange, nf: &Nf) -> bool {
    let links = &list.json["_links"]["item"];
    items(links).chain([links]).any(|link| nf.is(&link["href"]))
}
