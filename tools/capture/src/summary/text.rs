//! A summary in words, on one screen unless all of it is asked for.

use std::fmt::{self, Formatter};

use lab_api::{
    safe,
    text::{
        units::{clock, count, duration},
        width,
    },
};

use super::{Failure, HopSummary, NodeSummary, Summary};

/// A [`Summary`] that can be printed. What peers sent is made safe for a terminal.
#[derive(Debug, Clone, Copy)]
pub struct Text<'a> {
    summary: &'a Summary,
    columns: usize,
    shows_all: bool,
}

impl Summary {
    /// The summary as text, with its lists set to `columns`. Long lists are cut unless `shows_all`.
    pub fn text(&self, columns: usize, shows_all: bool) -> Text<'_> {
        Text { summary: self, columns, shows_all }
    }
}

fn number(number: u64, noun: &str) -> String {
    count(number as usize, noun)
}

fn line(f: &mut Formatter<'_>, text: &str) -> fmt::Result {
    writeln!(f, "{}", safe(text).trim_end())
}

fn request(hop: &HopSummary) -> String {
    format!("{} -> {} {} {}", hop.from, hop.to, hop.method, hop.path)
}

fn outcome(hop: &HopSummary) -> String {
    let detail = hop.detail.as_deref().map(|detail| detail.chars().take(100).collect::<String>());
    match hop.status {
        Some(status) => {
            let cause = hop.cause.as_ref().map(|cause| format!(" {cause}")).unwrap_or_default();
            format!("{status}{cause}{}", detail.map(|detail| format!(" ({detail})")).unwrap_or_default())
        }
        None => detail.unwrap_or_else(|| "no response".to_owned()),
    }
}

/// When a hop was, and for whom.
fn occasion(hop: &HopSummary) -> String {
    let packet = hop.packet.map(|packet| format!(", packet {packet}")).unwrap_or_default();
    let ue = hop.supi.as_ref().map(|supi| format!(", {supi}")).unwrap_or_default();
    format!("{}{packet}{ue}", clock(hop.start_us))
}

fn node(summary: &NodeSummary) -> [String; 2] {
    let node = &summary.node;
    let address = node.listens.first().map(ToString::to_string).or(node.sends_from.first().map(ToString::to_string));
    // A name that the user gave need not say the type.
    let nf_type = node.nf_type.as_ref().filter(|it| !node.name.contains(&it.as_str().to_ascii_lowercase()));
    let name = nf_type.map_or_else(|| node.name.clone(), |nf_type| format!("{} ({nf_type})", node.name));
    [name, address.filter(|address| *address != node.name).unwrap_or_default()]
}

impl Text<'_> {
    /// The first `most` items, and a line about the rest.
    fn list<T>(
        &self,
        f: &mut Formatter<'_>,
        items: &[T],
        most: usize,
        write: impl Fn(&mut Formatter<'_>, &[T]) -> fmt::Result,
    ) -> fmt::Result {
        let (shown, rest) = items.split_at(if self.shows_all { items.len() } else { most.min(items.len()) });
        write(f, shown)?;
        if rest.is_empty() { Ok(()) } else { writeln!(f, "  and {} more (--all shows them)", rest.len()) }
    }

    /// Pairs of cells, as many side by side as fit, in at most `rows` rows.
    fn grid(&self, f: &mut Formatter<'_>, cells: &[[String; 2]], rows: usize) -> fmt::Result {
        let widest = |column: usize| cells.iter().map(|cell| width(&cell[column])).max().unwrap_or(0).min(60);
        let left = widest(0);
        let right = widest(1);
        let across = (self.columns / (left + right + 4)).max(1);
        self.list(f, cells, rows * across, |f, shown| {
            shown.chunks(across).try_for_each(|row| {
                let row: Vec<_> = row.iter().map(|[name, value]| format!("  {name:left$} {value:right$}")).collect();
                line(f, &row.join(" "))
            })
        })
    }

    fn totals(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let it = self.summary;
        let span = duration(it.end_us - it.start_us);
        writeln!(
            f,
            "{} in {}, over {span} from {} UTC",
            number(it.hops, "hop"),
            number(it.calls, "call"),
            clock(it.start_us)
        )?;
        let statuses = it.statuses.iter().map(|(status, hops)| (status.to_string(), *hops));
        let others = [("unanswered".to_owned(), it.unanswered), ("unknown".to_owned(), it.unknown_status)];
        let counts = statuses.chain(others).filter(|(_, hops)| *hops > 0).map(|(what, hops)| format!("{what} x{hops}"));
        writeln!(f, "Statuses: {}", counts.collect::<Vec<_>>().join(", "))?;
        if it.incomplete > 0 {
            let hops = number(it.incomplete, "hop");
            writeln!(f, "Some headers of {hops} are unknown: their connections were not captured whole.")?;
        }
        it.remarks.iter().try_for_each(|remark| line(f, remark))
    }

    fn failure(f: &mut Formatter<'_>, failure: &Failure) -> fmt::Result {
        let Failure { count, call, origin, .. } = failure;
        line(f, &format!("  {count}x {}: {}", request(call), outcome(call)))?;
        if origin.id != call.id {
            line(f, &format!("     began at {}: {}", request(origin), outcome(origin)))?;
        }
        let place = if origin.id == call.id { "began on this hop; " } else { "" };
        let first = if *count > 1 { "first " } else { "" };
        let contained =
            if failure.is_contained { format!("; {} did not pass it on", call.from) } else { String::new() };
        line(f, &format!("     {place}{first}at {}{contained}", occasion(call)))
    }
}

fn heading(f: &mut Formatter<'_>, title: &str, total: u64) -> fmt::Result {
    if total == 0 { writeln!(f, "\n{title}: none") } else { writeln!(f, "\n{title} ({total})") }
}

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let it = self.summary;
        self.totals(f)?;

        heading(f, "Nodes", it.nodes.len() as u64)?;
        self.grid(f, &it.nodes.iter().map(node).collect::<Vec<_>>(), 8)?;

        heading(f, if it.has_more_ues { "The first UEs" } else { "UEs" }, it.ues.len() as u64)?;
        let ues = it.ues.iter().map(|ue| {
            let failed = if ue.failed > 0 { format!(", {} failed", ue.failed) } else { String::new() };
            [ue.supi.clone(), number(ue.hops, "hop") + &failed]
        });
        self.grid(f, &ues.collect::<Vec<_>>(), 2)?;

        heading(f, "Failed or unanswered calls", it.failed_calls)?;
        self.list(f, &it.failures, 5, |f, shown| shown.iter().try_for_each(|failure| Self::failure(f, failure)))?;

        heading(f, &format!("Slow calls, of {} or more", duration(it.slow_us)), it.slow_calls)?;
        self.list(f, &it.slow, 3, |f, shown| {
            shown.iter().try_for_each(|slow| {
                let took = duration(slow.call.duration_us);
                let within = format!("{} at {}", duration(slow.slowest.duration_us), slow.slowest.to);
                line(f, &format!("  {took} {} ({within}; {})", request(&slow.call), occasion(&slow.call)))
            })
        })?;

        heading(f, "Findings", it.findings.len() as u64)?;
        self.list(f, &it.findings, 6, |f, shown| {
            shown
                .iter()
                .try_for_each(|it| line(f, &format!("  {}x {}: {} ({})", it.count, it.peer, it.what, it.clause)))
        })
    }
}
