//! Screen 6: what each NRF holds and was asked, and the findings against every peer.

use std::collections::BTreeMap;

use lab_api::{
    admin::{ProfileReport, RegistryReport},
    ladder::clause,
    text::{Text, Tone, accent, bad, dim, good, plain, strong, units, warn},
};
use ratatui::layout::Rect;

use super::{
    canvas::{Canvas, rows, split_left, split_top},
    marks,
    table::{Table, number, text},
};
use crate::app::{Action, Pane, Screen};

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect) {
    let app = canvas.app;
    let nrfs: Vec<_> = app.model.lab.nodes().filter(|node| node.is("NRF")).collect();
    let chosen = app.nrf.min(nrfs.len().saturating_sub(1));
    let (mut tabs, area) = split_top(area, 1);
    for (index, nrf) in nrfs.iter().enumerate().skip(chosen.saturating_sub(2)) {
        let label = plain(" ").then(marks::named(*nrf)).plain(" ");
        let (place, rest) = split_left(tabs, rows(label.width()));
        canvas.put(place, label);
        canvas.target(place, Action::Sideways(index as isize - chosen as isize));
        if index == chosen {
            canvas.invert(place);
        }
        tabs = rest;
    }
    let unknown = RegistryReport::default();
    let registry = nrfs.get(chosen).and_then(|nrf| nrf.report.registry.as_ref()).unwrap_or(&unknown);

    let areas = if area.width >= 110 && area.height >= 24 {
        let (left, right) = split_left(area, area.width / 2);
        let (profiles, rest) = split_top(left, rows(registry.profiles.len() + 3).clamp(6, area.height * 2 / 5));
        let (subscriptions, findings) = split_top(rest, rest.height / 2);
        [profiles, right, subscriptions, findings]
    } else {
        // The pane with the keys gets what it needs; discoveries, or else findings, get the rest.
        let focus = Screen::Registry.panes().iter().position(|&pane| pane == app.focus).unwrap_or(0);
        let mut heights = [1; 4];
        heights[focus] = match app.focus {
            Pane::Profiles => rows(registry.profiles.len().max(1) + 3),
            Pane::Subscriptions => rows(registry.subscriptions.len().max(1) + 3),
            _ => area.height,
        }
        .min(area.height.saturating_sub(3));
        heights[if focus == 0 { 1 } else { 3 }] += area.height.saturating_sub(heights.iter().sum());
        let mut rest = area;
        heights.map(|height| {
            let place;
            (place, rest) = split_top(rest, height);
            place
        })
    };
    profiles(canvas, areas[0], registry);
    discoveries(canvas, areas[1], registry);
    subscriptions(canvas, areas[2], registry);
    findings(canvas, areas[3]);
}

fn counted(title: &str, count: usize) -> Text {
    strong(title).dim(format!(" {count}"))
}

fn heartbeat(profile: &ProfileReport, width: usize) -> Text {
    let Some(period) = profile.heartbeat_s else { return dim("not expected") };
    let waited = units::share(profile.silent_ms as f64, period as f64 * 1e3);
    let tone = if profile.silent_ms > period.saturating_mul(1_000) { Tone::Bad } else { Tone::Accent };
    let words = format!(" {:>3}/{}", units::span(profile.silent_ms / 1_000), units::span(period));
    marks::bar(waited, width.saturating_sub(8), tone).dim(words)
}

fn profiles(canvas: &mut Canvas<'_>, area: Rect, registry: &RegistryReport) {
    let inside = canvas.pane(area, Pane::Profiles, counted("Profiles", registry.profiles.len()));
    if registry.profiles.is_empty() {
        return canvas.empty(inside, Pane::Profiles, "This NRF reports no profiles.");
    }
    let columns = [
        text("NF", marks::name_width(canvas)).up_to(24),
        text("type", 4).up_to(6),
        text("status", 10).up_to(14),
        number("load", 4),
        text("heartbeat", 13).up_to(18),
        text("services", 16).up_to(50).optional(1),
        text("set", 12).up_to(34).optional(2),
    ];
    let table = Table::new(&columns, inside);
    canvas.list(inside, Pane::Profiles, &table, registry.profiles.len(), |at| {
        let profile = &registry.profiles[at];
        vec![
            plain(&profile.name),
            accent(&profile.nf_type),
            if profile.status == "REGISTERED" { good(&profile.status) } else { bad(&profile.status) },
            profile.load.map_or_else(|| dim("–"), |load| plain(format!("{load}%"))),
            heartbeat(profile, table.width_of(4)),
            plain(profile.services.join(" ")).fit(table.width_of(5)),
            dim(profile.sets.join(" ")).fit(table.width_of(6)),
        ]
    });
}

fn subscriptions(canvas: &mut Canvas<'_>, area: Rect, registry: &RegistryReport) {
    let inside = canvas.pane(area, Pane::Subscriptions, counted("Subscriptions", registry.subscriptions.len()));
    if registry.subscriptions.is_empty() {
        return canvas.empty(inside, Pane::Subscriptions, "Nobody has asked to be told of changes.");
    }
    let columns = [
        text("subscriber", marks::name_width(canvas)).up_to(20),
        text("to", 16).up_to(70),
        number("ends", 4),
        number("told", 5),
        number("failed", 6),
    ];
    let rows = registry.subscriptions.iter().map(|it| {
        let told = marks::amount(it.delivered as f64, Tone::Plain);
        let failed = marks::amount(it.failed as f64, Tone::Bad);
        vec![plain(&it.subscriber), plain(&it.condition), dim(units::span(it.remaining_s)), told, failed]
    });
    canvas.sheet(inside, Pane::Subscriptions, &Table::new(&columns, inside), rows);
}

fn discoveries(canvas: &mut Canvas<'_>, area: Rect, registry: &RegistryReport) {
    let inside = canvas.pane(area, Pane::Discoveries, counted("Discoveries", registry.discoveries.len()));
    if registry.discoveries.is_empty() {
        return canvas.empty(inside, Pane::Discoveries, "Nobody has searched this NRF yet.");
    }
    let width = usize::from(inside.width).max(20);
    let now = canvas.app.model.lab.status.at_us;
    let mut lines = Vec::new();
    for discovery in &registry.discoveries {
        let heading = dim(units::age(discovery.at_us, now)).align_right(3).plain(" ").strong(&discovery.requester);
        let found = match discovery.found.as_slice() {
            [] => bad(" found nothing"),
            found => good(format!(" found {}", found.join(", "))),
        };
        lines.extend(heading.then(found).wrap(width, 4));
        // Who asked is said above, and JSON's punctuation only gets in the way.
        let factors = discovery.query.split('&').filter(|factor| !factor.starts_with("requester-nf-instance-id="));
        let query = factors.collect::<Vec<_>>().join(" ").replace(['"', '[', ']'], "");
        lines.extend(dim(format!("    {query}")).wrap(width, 4));
        lines.extend(discovery.left_out.iter().flat_map(|why| warn(format!("    − {why}")).wrap(width, 6)));
    }
    canvas.page(inside, Pane::Discoveries, lines);
}

fn findings(canvas: &mut Canvas<'_>, area: Rect) {
    // For each peer and each departure, how often it was seen and by whom.
    let mut by_peer = BTreeMap::<&str, BTreeMap<(&str, &str), (u64, Vec<&str>)>>::new();
    for node in &canvas.app.model.lab.status.nodes {
        for finding in &node.findings {
            let seen = by_peer.entry(&finding.peer).or_default().entry((&finding.what, &finding.clause)).or_default();
            seen.0 = seen.0.saturating_add(finding.count);
            seen.1.push(&node.name);
        }
    }
    let title = counted("Findings", by_peer.values().map(BTreeMap::len).sum()).dim(", by peer, from all nodes");
    let inside = canvas.pane(area, Pane::Findings, title);
    if by_peer.is_empty() {
        return canvas.empty(inside, Pane::Findings, "No peer has departed from the specifications.");
    }
    let mut lines = Vec::new();
    for (peer, findings) in by_peer {
        lines.push(strong(peer));
        for ((what, broken), (count, witnesses)) in findings {
            let what = warn(format!("{:>5}× ", units::amount(count as f64))).plain(what);
            let line = what.then(clause(broken)).dim(format!(", seen by {}", witnesses.join(", ")));
            lines.extend(line.wrap(usize::from(inside.width).max(20), 7));
        }
    }
    canvas.page(inside, Pane::Findings, lines);
}
