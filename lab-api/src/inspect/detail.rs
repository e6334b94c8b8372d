//! One hop in words: why it went where it did, its headers decoded, what changed, and its bodies.

use std::borrow::Borrow;

use sbi_types::{
    flow::{Decision, Hop, Message},
    headers::{Explanation, explain},
    multipart,
    parts::{self, Description},
};
use serde_json::Value;

use crate::{
    ladder::clause,
    naming::{Procedure, operation, priority_meaning},
    sequence::is_late,
    text::{Text, Tone, accent, bad, dim, good, plain, strong, units, warn},
    trace::{Trace, is_envelope, outcome, split_name},
};

/// More of a body than anyone scrolls through.
const MAX_LINES: usize = 2_000;

/// Headers that differ on every hop, whoever relays it.
const PER_HOP_HEADERS: [&str; 2] = ["traceparent", "content-length"];

/// Lines, wrapped as they are added.
struct Page {
    width: usize,
    lines: Vec<Text>,
}

impl Page {
    fn line(&mut self, hang: usize, text: Text) {
        self.lines.extend(text.wrap(self.width, hang));
    }

    fn section(&mut self, title: &str, about: Text) {
        self.lines.extend((!self.lines.is_empty()).then(Text::default));
        self.line(2, accent("▌").strong(title).plain("  ").then(about));
    }
}

fn local(name: &str) -> &str {
    split_name(name).1
}

/// A decision as a sentence.
pub fn reasons<'a>(decisions: impl IntoIterator<Item = &'a Decision>, width: usize) -> Vec<Text> {
    let sentence =
        |why: &Decision| Text::of(Tone::Why, format!("◆ {} {}", why.node, why.text)).then(clause(&why.clause));
    decisions.into_iter().flat_map(|why| sentence(why).wrap(width, 2)).collect()
}

/// Everything about a hop, as a page of `width` columns.
pub fn describe<'a, H: Borrow<Hop>>(hop: &'a Hop, trace: Trace<'a, H>, width: usize) -> Vec<Text> {
    let mut page = Page { width, lines: Vec::new() };
    let upstream = trace.upstream(hop);
    let downstream = trace.downstream(hop);
    // A proxy's reasons for this hop may be on record with the request that it was serving.
    let served = upstream.or_else(|| trace.parent(hop).filter(|_| is_envelope(hop)));
    // What it decided after its last attempt is no reason for this one.
    let earlier =
        served.iter().flat_map(|it| it.decisions.iter().filter(|why| why.node == hop.from && !is_late(it, why)));
    let why = reasons(earlier.filter(|why| !hop.decisions.contains(why)).chain(&hop.decisions), width);
    page.section("Why", dim(if why.is_empty() { "neither end had a choice to make" } else { "" }));
    page.lines.extend(why);

    let ue = hop.supi.as_ref().map_or_else(String::new, |supi| format!(", about {supi}"));
    let priority = format!("priority {} ({} in this lab)", hop.priority, priority_meaning(hop.priority));
    page.section("Request", dim(format!("at {} UTC, {priority}{ue}", units::clock(hop.start_us))));
    if let Some(name) = operation(hop) {
        let procedure = Procedure::of(trace.0.iter().map(Borrow::borrow));
        let step = procedure.and_then(|procedure| procedure.step(trace.origin(hop)));
        page.line(2, strong(name).then(clause(&step.map(|step| step.to_string()).unwrap_or_default())));
    }
    let (path, query) = hop.uri.split_once('?').unwrap_or((&hop.uri, ""));
    page.line(2, accent(&hop.method).plain(" ").plain(path));
    for (name, value) in query.split('&').filter_map(|pair| pair.split_once('=').or(Some((pair, "")))) {
        if !name.is_empty() {
            let value = percent_encoding::percent_decode_str(value).decode_utf8_lossy();
            page.line(6, dim("  ? ").strong(name).dim(" = ").plain(value));
        }
    }
    let proxy = if upstream.is_some_and(|it| it.to != hop.from) { "the SEPPs" } else { local(&hop.from) };
    message(&mut page, &hop.request, upstream.map(|it| &it.request), proxy);

    page.section("Response", dim(format!("after {}", units::duration(hop.duration_us))));
    match hop.status {
        Some(status) => {
            page.line(2, Text::of(Tone::of_status(hop.status), format!("{status} {}", outcome(hop))));
            message(&mut page, &hop.response, downstream.map(|it| &it.response), local(&hop.to));
        }
        None => page.line(2, bad("none came: ").bad(hop.error.as_deref().unwrap_or("no cause was recorded"))),
    }
    for (topic, note) in &hop.notes {
        page.section(&format!("Note: {topic}"), Text::default());
        page.lines.extend(json(note, width));
    }
    page.lines
}

/// Headers and body. With the message as `proxy` received it, what the proxy changed is marked.
fn message(page: &mut Page, message: &Message, received: Option<&Message>, proxy: &str) {
    let is_new = |among: &Message, header: &(String, String)| {
        !PER_HOP_HEADERS.contains(&header.0.as_str()) && !among.headers.contains(header)
    };
    for header @ (name, value) in &message.headers {
        let (mark, remark) = match received.filter(|received| is_new(received, header)) {
            Some(received) if received.header(name).is_some() => (warn("~ "), warn(format!("  changed by {proxy}"))),
            Some(_) => (good("+ "), good(format!("  added by {proxy}"))),
            None => (plain("  "), Text::default()),
        };
        // A JWT is long and unreadable; its claims are decoded below it.
        let is_token = value.len() > 60 && value.split('.').count() == 3 && value.contains("eyJ");
        let shown = if is_token { plain(value).squeeze(32) } else { plain(value) };
        page.line(4, mark.strong(name).dim(": ").then(shown).then(remark));
        decode(page, name, value);
    }
    for (name, value) in received.iter().flat_map(|it| &it.headers).filter(|(name, _)| message.header(name).is_none()) {
        page.line(4, bad("− ").then(dim(format!("{name}: {value}")).fit(200)).bad(format!("  removed by {proxy}")));
    }
    page.lines.extend((!message.body.is_empty()).then(Text::default));
    page.lines.extend(body(message, page.width));
}

fn decode(page: &mut Page, name: &str, value: &str) {
    if !Explanation::exists_for(name) {
        return;
    }
    let explanation = match explain(name, value) {
        Ok(explanation) => explanation,
        Err(error) => return page.line(6, bad(format!("    ✕ {error}"))),
    };
    if let [only] = explanation.fields.as_slice()
        && only.value == value
    {
        page.line(4, dim(format!("    {}", only.meaning)).then(clause(&explanation.clause)));
    } else {
        page.line(4, dim(format!("    {}", explanation.summary)).then(clause(&explanation.clause)));
        // Via, Server and User-Agent can be read as they stand.
        let fields = explanation.fields.iter().filter(|_| !["via", "server", "user-agent"].contains(&name));
        for (at, field) in fields.enumerate() {
            let is_repeated = explanation.fields[..at].iter().any(|earlier| earlier.meaning == field.meaning);
            let meaning = if is_repeated { "" } else { &field.meaning };
            page.line(6, plain("    ").accent(&field.name).plain(format!(" {}  ", field.value)).dim(meaning));
        }
    }
    explanation.departures.iter().for_each(|departure| page.line(6, warn(format!("    ! {departure}"))));
}

/// A body as JSON, as its parts, as text or in hexadecimal, whichever it is.
pub fn body(message: &Message, width: usize) -> Vec<Text> {
    let content_type = message.header("content-type").unwrap_or_default();
    let mut lines = match multipart::parse(content_type, &message.body) {
        Ok(parts) => {
            let root = parts.first().and_then(|root| serde_json::from_slice(&root.body).ok()).unwrap_or_default();
            let part = |part: &multipart::Part| {
                let id = part.content_id.as_deref().unwrap_or_default();
                let title = accent(format!("── {} {id}", part.content_type));
                let fields = parts::describe(&root, part).into_iter().flat_map(|it| fields(&it, width));
                std::iter::once(title).chain(fields).chain(content(&part.body, width)).collect::<Vec<_>>()
            };
            parts.iter().flat_map(part).collect()
        }
        Err(_) => content(&message.body, width),
    };
    lines.extend(message.truncated.then(|| warn("… the rest was not recorded")));
    lines
}

/// An N1 or N2 part's name, and a line for each of its fields.
fn fields(part: &Description, width: usize) -> Vec<Text> {
    let name = strong(format!("{}: {}", part.interface, part.name));
    let fields = part.fields.iter().map(|(name, value)| plain("  ").accent(name).dim(": ").plain(value));
    std::iter::once(name).chain(fields).flat_map(|line| line.wrap(width, 4)).collect()
}

fn content(bytes: &[u8], width: usize) -> Vec<Text> {
    let is_text = |text: &&str| !text.contains(|c: char| c.is_control() && !c.is_whitespace());
    if let Ok(value) = serde_json::from_slice(bytes) {
        json(&value, width)
    } else if let Some(text) = str::from_utf8(bytes).ok().filter(is_text) {
        cut(text.lines().flat_map(|line| plain(line).wrap(width, 0)))
    } else {
        let hex = |row: &[u8]| plain(row.iter().map(|byte| format!("{byte:02x} ")).collect::<String>());
        cut(bytes.chunks((width / 3).clamp(1, 16)).map(hex))
    }
}

fn cut(lines: impl Iterator<Item = Text>) -> Vec<Text> {
    let mut lines: Vec<_> = lines.take(MAX_LINES).collect();
    lines.extend((lines.len() == MAX_LINES).then(|| warn("… the rest is in `sbilab export`")));
    lines
}

/// Indented JSON, in which whatever fits on a line stays on one.
fn json(value: &Value, width: usize) -> Vec<Text> {
    let mut page = Page { width, lines: Vec::new() };
    nest(&mut page, Text::default(), value, 0, "");
    cut(page.lines.into_iter())
}

/// An object's or an array's members, each after its key, between its brackets.
type Members<'a> = (&'static str, Vec<(Text, &'a Value)>, &'static str);

fn members(value: &Value) -> Option<Members<'_>> {
    let key = |name: &str| accent(Value::from(name)).dim(": ");
    match value {
        Value::Object(fields) => Some(("{", fields.iter().map(|(name, value)| (key(name), value)).collect(), "}")),
        Value::Array(items) => Some(("[", items.iter().map(|item| (Text::default(), item)).collect(), "]")),
        _ => None,
    }
}

/// The value on one line, if it takes no more than `room` columns.
fn flat(value: &Value, room: usize) -> Option<Text> {
    // TS 29.573: a value that was encrypted is replaced by its index.
    if let Some(index) = value.get("encBlockIndex").filter(|_| value.as_object().is_some_and(|it| it.len() == 1)) {
        return Some(Text::of(Tone::Why, format!("{{\"encBlockIndex\": {index}}}"))).filter(|it| it.width() <= room);
    }
    let Some((open, members, close)) = members(value) else {
        return Some(plain(value)).filter(|it| it.width() <= room);
    };
    let mut line = dim(open);
    for (at, (key, member)) in members.into_iter().enumerate() {
        line = line.dim(if at == 0 { "" } else { ", " }).then(key);
        let member = flat(member, room.checked_sub(line.width() + 1)?)?;
        line = line.then(member);
    }
    Some(line.dim(close))
}

fn nest(page: &mut Page, key: Text, value: &Value, indent: usize, comma: &str) {
    if page.lines.len() >= MAX_LINES {
        return;
    }
    let margin = Text::default().pad(indent.min(page.width / 2));
    let start = margin.clone().then(key);
    match (flat(value, page.width.saturating_sub(start.width() + 1)), members(value)) {
        (None, Some((open, members, close))) => {
            page.line(indent + 2, start.dim(open));
            let last = members.len().saturating_sub(1);
            for (at, (key, member)) in members.into_iter().enumerate() {
                nest(page, key, member, indent + 2, if at == last { "" } else { "," });
            }
            page.line(indent, margin.dim(close).dim(comma));
        }
        (line, _) => page.line(indent + 2, start.then(line.unwrap_or_else(|| plain(value))).dim(comma)),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use serde_json::json;

    use super::*;
    use crate::testing::failover;

    fn joined(lines: Vec<Text>) -> String {
        lines.iter().map(|line| format!("{line}\n")).collect()
    }

    fn page(index: usize) -> String {
        let hops: Vec<_> = failover().into_iter().map(Arc::new).collect();
        joined(describe(&hops[index], Trace(&hops), 200))
    }

    #[test]
    fn a_relayed_hop_shows_why_what_the_proxy_changed_and_the_claims() {
        let page = page(2);
        for expected in [
            "home-scp chose smf2: smf1 is unreachable and the binding allows the set (6.12.1)",
            "+ via: 2.0 SCP-scp.example  added by scp",
            "− 3gpp-sbi-routing-binding: bl=nf-set; nfset=set1.smfset.5gc.mnc001.mcc001  removed by scp",
            "scope nsmf-pdusession",
            "\n  content-type: application/json\n",
        ] {
            assert!(page.contains(expected), "{expected} is not in\n{page}");
        }
    }

    #[test]
    fn a_relayed_response_shows_what_the_proxy_added() {
        assert!(page(0).contains("+ 3gpp-sbi-target-apiroot: https://smf2.example  added by scp"));
    }

    #[test]
    fn a_padded_mnc_is_not_explained_as_another_network() {
        let mut hop = failover().remove(0);
        hop.request
            .headers
            .push(("3gpp-sbi-target-apiroot".into(), "https://a.5gc.mnc001.mcc001.3gppnetwork.org".into()));
        assert!(joined(describe(&hop, Trace::<Hop>(&[]), 200)).contains("network 001-01 or 001-001"));
    }

    #[test]
    fn a_request_has_its_operation_its_step_and_the_fields_of_its_n1_part() {
        let hops = crate::testing::session();
        let page = joined(describe(&hops[0], Trace(&hops), 200));
        for expected in [
            "Nsmf_PDUSession_CreateSMContext (TS 23.502 4.3.2.2.1 step 3)",
            "N1: PDU session establishment request\n  PDU session id: 5",
        ] {
            assert!(page.contains(expected), "{expected} is not in\n{page}");
        }
    }

    #[test]
    fn indented_json_is_still_the_same_json() {
        let value = json!({"a": [1, {"b": "x\ty"}, []], "long": {"one": "11111111", "two": ["2222222", {}]}});
        let text = joined(json(&value, 30));
        assert_eq!(serde_json::from_str::<Value>(&text).unwrap(), value);
        assert!(text.contains("  \"a\": [1, {\"b\": \"x\\ty\"}, []],\n"), "{text}");
    }
}
