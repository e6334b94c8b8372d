//! The networks side by side, and N32 between them.

use lab_api::{
    admin::N32Report,
    text::{Text, Tone, bad, dim, good, plain, strong, units},
};
use ratatui::layout::{Margin, Rect};

use super::{
    card,
    network::{Network, Scale},
};
use crate::{
    app::Pane,
    state::{Lab, Node},
    view::canvas::{Canvas, row, rows, split_left, split_top},
};

/// The narrowest box that a list of nodes reads in.
const MIN_WIDTH: u16 = 25;

/// The link between two SEPPs, from the side of one.
struct N32<'a> {
    sepp: Node<'a>,
    report: &'a N32Report,
    partner: Option<Node<'a>>,
}

impl N32<'_> {
    /// Requests a second, and failures, both ways.
    fn rates(&self, lab: &Lab) -> (f64, f64) {
        let by_ipx = |to: &str| self.report.ipx.is_some() && lab.nodes().any(|it| it.is("IPX") && it.report.name == to);
        let ways = [(Some(self.sepp), self.partner), (self.partner, Some(self.sepp))];
        let links = ways.into_iter().flat_map(|(from, to)| {
            let is_far_end =
                move |name: &str| to.map_or(name.starts_with(&self.report.partner), |to| to.report.name == name);
            from.into_iter()
                .flat_map(|from| &from.rates.links)
                .filter(move |link| is_far_end(&link.to) || by_ipx(&link.to))
        });
        links.fold((0.0, 0.0), |sum, link| (sum.0 + link.requests, sum.1 + link.errors))
    }

    /// The line's character and tone, what was agreed, and the rate.
    fn marks(&self, lab: &Lab) -> (Text, Text, Text) {
        let (rate, errors) = self.rates(lab);
        let is_gone = |node: Node<'_>| crate::view::marks::absence(node).is_some();
        if !self.report.established || is_gone(self.sepp) || self.partner.is_some_and(is_gone) {
            return (bad("╌"), bad("✕ down"), Text::default());
        }
        let agreed = good(self.report.mechanism.as_deref().unwrap_or("up"));
        match (rate, errors) {
            (0.0, _) => (dim("─"), agreed, dim("0/s")),
            (_, 0.0) => (Text::of(Tone::Accent, "━"), agreed, plain(units::rate(rate))),
            _ => (bad("━"), agreed, bad(format!("✕{}", units::rate(errors)))),
        }
    }
}

fn repeated(stroke: &Text, times: u16) -> Text {
    (0..times).fold(Text::default(), |line, _| line.then(stroke.clone()))
}

/// Each pair of SEPPs once.
fn links(lab: &Lab) -> Vec<N32<'_>> {
    let each = lab.nodes().flat_map(|sepp| {
        sepp.report.n32.iter().map(move |report| {
            let by_name = lab.nodes().find(|node| node.report.fqdn == report.partner);
            let by_plmn = || lab.nodes().find(|node| node.is("SEPP") && report.plmns.contains(&node.report.plmn));
            N32 { sepp, report, partner: by_name.or_else(by_plmn) }
        })
    });
    let mut links: Vec<N32<'_>> = Vec::new();
    for link in each {
        let ends = (Some(link.sepp.index), link.partner.map(|it| it.index));
        if !links.iter().any(|known| (known.partner.map(|it| it.index), Some(known.sepp.index)) == ends) {
            links.push(link);
        }
    }
    links
}

/// The networks, with one more for the NFs that belong to none.
fn networks(lab: &Lab) -> Vec<Network<'_>> {
    let plmns = lab.status.plmns.iter().map(|plmn| (plmn.name.as_str(), plmn.id.as_str()));
    let network = |(name, id)| Network { name, id, nodes: Vec::new() };
    let mut networks: Vec<_> = plmns.chain([("elsewhere", "")]).map(network).collect();
    for node in lab.nodes().filter(|node| !node.is("IPX")) {
        let home = networks.iter().position(|network| network.id == node.report.plmn).unwrap_or(networks.len() - 1);
        networks[home].nodes.push(node);
    }
    networks.retain(|network| !network.nodes.is_empty());
    networks
}

/// Draws at the top of the area, and returns what is left.
pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect) -> Rect {
    let lab = &canvas.app.model.lab;
    let mut networks = networks(lab);
    let mut links = links(lab);
    let mut ipxs: Vec<_> = lab.nodes().filter(|node| node.is("IPX")).collect();
    // Two networks face each other across their link; any other shape lists its links underneath.
    let is_pair = networks.len() == 2 && links.len() <= 1;
    let (facing, between) = if is_pair { (links.pop(), ipxs.pop()) } else { (None, None) };
    let gap = match area.width {
        _ if !is_pair => 0,
        ..120 => 6,
        120..160 => 8,
        _ => 16,
    };

    // If not all networks fit, those in view end with the one that has the selected node.
    let shown = usize::from(area.width / MIN_WIDTH).min(networks.len()).max(1);
    let selected = canvas.app.cursor(Pane::Nodes);
    let current = networks.iter().position(|it| it.nodes.iter().any(|node| node.index == selected)).unwrap_or(0);
    let hidden = networks.len().saturating_sub(shown);
    networks.drain(..(current + 1).saturating_sub(shown));
    networks.truncate(shown);

    let room = area.width - gap;
    let budget = (area.height * 11 / 20).max(11).min(area.height);
    // The largest scale that fits is used; with none, the nodes are listed.
    let needed = |scale: Scale| networks.iter().map(|network| usize::from(network.width(scale))).sum::<usize>();
    let scale = Scale::ALL.into_iter().find(|&scale| scale.height() + 2 <= budget && needed(scale) <= room.into());
    let longest = rows(networks.iter().map(|network| network.nodes.len()).max().unwrap_or(0));
    let (map, rest) = split_top(area, scale.map_or(longest.max(5) + 2, |scale| scale.height() + 2).min(budget));

    let mut free = map;
    let mut n32_area = Rect::ZERO;
    for (at, network) in networks.iter().enumerate() {
        let is_last = at + 1 == shown;
        let share = |scale| rows(usize::from(room) * usize::from(network.width(scale)) / needed(scale));
        let width = if is_last { free.width } else { scale.map_or(room / shown as u16, share) };
        let (place, after) = split_left(free, width);
        let more = if is_last && hidden > 0 { format!("  +{hidden} ›") } else { String::new() };
        canvas.panel(place, strong(network.name).dim(format!(" {}", network.id)).accent(more));
        match scale {
            Some(scale) => {
                network.draw(canvas, place.inner(Margin::new(1, 1)), scale, (is_pair && is_last, facing.is_some()))
            }
            None => network.list(canvas, place.inner(Margin::new(2, 1))),
        }
        free = split_left(after, gap).1;
        if at == 0 {
            n32_area = split_left(after, gap).0;
        }
    }
    if is_pair {
        bridge(canvas, n32_area, scale.map_or(map.height / 2, |scale| scale.bus() + 1), facing.as_ref(), between);
    }
    let lines = listed(lab, &links, area.width.into());
    let (strip, mut rest) = split_top(rest, rows(lines.len()).min(rest.height / 3));
    canvas.lines(strip, lines);
    for ipx in ipxs {
        let (line, below) = split_top(rest, 1);
        canvas.put(line, strong(" IPX"));
        card::line(canvas, split_left(split_left(line, 6).1, 36).0, ipx);
        rest = below;
    }
    rest
}

fn bridge(canvas: &mut Canvas<'_>, area: Rect, bus: u16, link: Option<&N32<'_>>, ipx: Option<Node<'_>>) {
    let at = |offset: isize| row(area, usize::from(bus).saturating_add_signed(offset));
    if let Some(link) = link {
        let (stroke, agreed, rate) = link.marks(&canvas.app.model.lab);
        canvas.put_at(area.x - 1, area.y + bus, repeated(&stroke, area.width + 2));
        canvas.put_centred(at(-2), strong("N32"));
        canvas.put_centred(at(-1), agreed);
        if ipx.is_none() {
            canvas.put_centred(at(1), rate);
        }
    }
    if let Some(ipx) = ipx {
        let inset = area.width.saturating_sub(10) / 2;
        card::bare(canvas, Rect::new(area.x + inset, area.y + bus, area.width - 2 * inset, 3), ipx);
    }
}

/// Links as words, as many to a line as fit.
fn listed(lab: &Lab, links: &[N32<'_>], width: usize) -> Vec<Text> {
    let network = |plmn: &str| lab.status.plmns.iter().find(|it| it.id == plmn).map_or(plmn, |it| &it.name).to_owned();
    let mut lines: Vec<Text> = Vec::new();
    for link in links {
        let (stroke, agreed, rate) = link.marks(lab);
        let far = link.report.plmns.first().map_or_else(|| link.report.partner.clone(), |plmn| network(plmn));
        let ends = plain(format!("  {} ", network(&link.sepp.report.plmn)))
            .then(repeated(&stroke, 2))
            .plain(format!(" {far} "));
        let words = ends.then(agreed).plain(" ").then(rate).plain(" ");
        match lines.pop_if(|line| line.width() + words.width() <= width) {
            Some(line) => lines.push(line.then(words)),
            None => lines.push(strong(" N32").then(words)),
        }
    }
    lines
}
