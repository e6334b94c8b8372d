//! What nodes tell each other of load, overload, bindings and N32, and the events among it.

use lab_api::text::path_of;
use sbi_types::{
    admin::{BindingReport, ControlInfo, Event, N32Report, NodeReport},
    build,
    flow::{Hop, Message},
    headers::{Binding, Lci, Oci, SbiHeader},
    ids::PlmnId,
};

use crate::Provenance;

const MAX_LISTED: usize = 100;

fn typed<H: SbiHeader>(message: &Message) -> impl Iterator<Item = H> {
    let fields = message.headers.iter().filter(|(name, _)| name == H::NAME.as_str());
    fields.filter_map(|(_, value)| H::parse(value).ok())
}

pub(super) fn add(nodes: &mut [NodeReport], sender: usize, receiver: usize, hop: &Hop, now_us: u64) {
    control(nodes, sender, receiver, hop, now_us);
    if !Provenance::of(hop).relayed {
        binding(&mut nodes[sender], hop);
        event(&mut nodes[sender], hop);
    }
    if nodes[sender].nf_type == "SEPP" && nodes[receiver].nf_type == "SEPP" {
        let names = [sender, receiver].map(|index| {
            let node = &nodes[index];
            if node.fqdn.is_empty() { node.name.clone() } else { node.fqdn.clone() }
        });
        n32(&mut nodes[sender], &names[1], hop, true);
        n32(&mut nodes[receiver], &names[0], hop, false);
    }
}

/// The latest LCI and OCI of each scope, at the node that it is about and at the one that got it.
fn control(nodes: &mut [NodeReport], sender: usize, receiver: usize, hop: &Hop, now_us: u64) {
    let replace = |list: &mut Vec<ControlInfo>, info: &ControlInfo| {
        list.retain(|known| known.scope != info.scope);
        if info.remaining_ms != Some(0) && list.len() < MAX_LISTED {
            list.push(info.clone());
        }
    };
    // A proxy passes on the information of the producer, whose instance the scope names.
    let subject = |nodes: &[NodeReport], scope: &str| {
        let named = nodes.iter().position(|node| !node.instance_id.is_empty() && scope.contains(&node.instance_id));
        named.unwrap_or(receiver)
    };
    for element in typed::<Lci>(&hop.response).flat_map(|lci| lci.0) {
        let scope = element.scope.to_string();
        let about = subject(nodes, &scope);
        let info = build!(ControlInfo { scope, about: nodes[about].name.clone(), metric: element.load });
        nodes[about].load.load = element.load;
        replace(&mut nodes[about].load.lci_sent, &info);
        replace(&mut nodes[sender].load.lci_held, &info);
    }
    for element in typed::<Oci>(&hop.response).flat_map(|oci| oci.0) {
        let scope = element.scope.to_string();
        let about = subject(nodes, &scope);
        let age_ms = now_us.saturating_sub(hop.start_us) / 1000;
        let remaining_ms = Some((element.validity.as_millis() as u64).saturating_sub(age_ms));
        let info =
            build!(ControlInfo { scope, about: nodes[about].name.clone(), metric: element.reduction, remaining_ms });
        let text = format!("asked for {}% less traffic", element.reduction);
        if nodes[about].events.last().is_none_or(|last| last.text != text) {
            record(&mut nodes[about], hop, text);
        }
        replace(&mut nodes[about].load.oci_sent, &info);
        replace(&mut nodes[sender].load.oci_held, &info);
    }
}

fn binding(consumer: &mut NodeReport, hop: &Hop) {
    let Some(indication) = typed::<Binding>(&hop.response).flat_map(|binding| binding.0).next() else { return };
    let routing = indication.routing;
    let entity = [routing.set.map(|set| set.to_string()), routing.instance.map(|instance| instance.to_string())];
    let [set, instance] = entity;
    let level = routing.level.as_str();
    let entity = match level {
        "nf-set" => set,
        "nf-instance" => instance,
        "nfservice-set" => routing.service_set,
        _ => routing.service_instance,
    };
    let resource = path_of(hop.response.header("location").unwrap_or(&hop.uri)).to_owned();
    consumer.bindings.retain(|known| known.resource != resource);
    consumer.bindings.truncate(MAX_LISTED - 1);
    let entity = entity.unwrap_or_default();
    let report =
        build!(BindingReport { resource, level: level.into(), entity, node: hop.to.clone(), at_us: hop.start_us });
    consumer.bindings.insert(0, report);
}

fn event(sender: &mut NodeReport, hop: &Hop) {
    let is_profile = hop.service() == "nnrf-nfm" && hop.path().contains("/nf-instances/");
    let text = match (hop.method.as_str(), hop.status) {
        (_, Some(status @ 400..)) => format!("got {status} from {} for {} {}", hop.to, hop.method, hop.service()),
        ("PUT", Some(201)) if is_profile => "registered".to_owned(),
        ("DELETE", Some(204)) if is_profile => "deregistered".to_owned(),
        _ => return,
    };
    record(sender, hop, text);
}

fn record(node: &mut NodeReport, hop: &Hop, text: String) {
    if node.events.len() == MAX_LISTED {
        node.events.remove(0);
    }
    node.events.push(build!(Event { at_us: hop.start_us, text }));
}

/// TS 29.573 5.2.2 and 5.2.3.
fn n32(sepp: &mut NodeReport, partner: &str, hop: &Hop, is_sender: bool) {
    let index = sepp.n32.iter().position(|known| known.partner == partner).unwrap_or_else(|| {
        sepp.n32.push(build!(N32Report { partner: partner.to_owned() }));
        sepp.n32.len() - 1
    });
    let relation = &mut sepp.n32[index];
    if hop.failed() {
        relation.last_error = hop.cause().or(hop.status.map(|status| status.to_string())).or(hop.error.clone());
    }
    if hop.service() != "n32c-handshake" {
        *if is_sender { &mut relation.sent } else { &mut relation.received } += 1;
        relation.established |= !hop.failed();
        return;
    }
    let answer = hop.response.json().filter(|_| !hop.failed()).unwrap_or_default();
    let partners = if is_sender { answer.clone() } else { hop.request.json().unwrap_or_default() };
    if let Ok(plmns) = serde_json::from_value::<Vec<PlmnId>>(partners["plmnIdList"].clone()) {
        relation.plmns = plmns.iter().map(ToString::to_string).collect();
    }
    if let Some(mechanism) = answer["selectedSecCapability"].as_str() {
        relation.mechanism = Some(mechanism.to_owned());
        relation.established = mechanism != "NONE";
    }
    relation.suite = answer["selectedJweCipherSuite"].as_str().map(str::to_owned).or(relation.suite.take());
}
