//! One HTML page that needs no network: ladders with a filter, folding, and each hop's detail on a click.

use std::io::{self, Write};

use lab_api::{
    inspect::{self, Trace},
    naming::operation,
    sequence::{Sequence, View},
    text::Tone,
};
use sbi_types::flow::Hop;

use super::{
    diagram::{title, traces},
    svg::{self, Escaped, Picture},
};

/// The columns of a hop's detail.
const DETAIL_WIDTH: usize = 76;

/// One step of a lesson's hand-out.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct HandoutStep {
    /// What the step does, in a few words.
    pub heading: String,
    /// The clause that it teaches, with its specification.
    pub clause: Option<String>,
    /// A question to answer before reading on, and its choices.
    pub question: Option<(String, Vec<String>)>,
    /// The narration, and whatever else is to be said.
    pub paragraphs: Vec<String>,
    /// What the lab did.
    pub hops: Vec<Hop>,
}

pub(super) fn write(out: &mut impl Write, hops: &[&Hop], view: View) -> io::Result<()> {
    open(out, "SBI traffic", view)?;
    for hops in traces(hops) {
        let name =
            || hops.first().map(|hop| operation(hop).unwrap_or_else(|| format!("{} {}", hop.method, hop.path())));
        let title = title(&hops, Sequence::new(&hops, view).clause()).or_else(name).unwrap_or_default();
        writeln!(out, "<section><h2>{}</h2>", Escaped(&title))?;
        ladders(out, &hops, view)?;
        writeln!(out, "</section>")?;
    }
    close(out)
}

pub(super) fn write_handout(out: &mut impl Write, lesson: &str, steps: &[HandoutStep], view: View) -> io::Result<()> {
    open(out, lesson, view)?;
    for (number, step) in (1..).zip(steps) {
        let clause = step.clause.as_deref().unwrap_or_default();
        writeln!(
            out,
            r#"<section><h2>{number}. {} <small class="why">{}</small></h2>"#,
            Escaped(&step.heading),
            Escaped(clause)
        )?;
        if let Some((question, choices)) = &step.question {
            let choices: String = choices.iter().map(|choice| format!("<li>{}</li>", Escaped(choice))).collect();
            writeln!(out, r#"<div class="question"><p>{}</p><ol>{choices}</ol></div>"#, Escaped(question))?;
        }
        for paragraph in &step.paragraphs {
            writeln!(out, "<p>{}</p>", Escaped(&paragraph.split_whitespace().collect::<Vec<_>>().join(" ")))?;
        }
        if !step.hops.is_empty() {
            ladders(out, &step.hops.iter().collect::<Vec<_>>(), view)?;
        }
        writeln!(out, "</section>")?;
    }
    close(out)
}

fn open(out: &mut impl Write, title: &str, view: View) -> io::Result<()> {
    let title = Escaped(title);
    let (class, checked) = if view.folded { ("fold", "checked") } else { ("", "") };
    // The policy keeps the page off the network, whatever a message in it says.
    writeln!(
        out,
        r#"<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<title>{title}</title><style>{}{}</style></head>
<body class="{class}"><header><h1>{title}</h1>
<input id="filter" type="search" aria-label="Filter" autocomplete="off" placeholder="Filter: any text, node:udm1, op:SDM_Get, status:5xx, supi:0042, !word">
<label><input id="fold" type="checkbox" autocomplete="off" {checked}> Textbook view</label><span id="count" class="dim"></span></header>
<div id="columns"><main><p class="advice dim">Click a message for its headers, its body and the reasons for its route.</p>"#,
        svg::STYLE,
        include_str!("page.css"),
    )
}

fn close(out: &mut impl Write) -> io::Result<()> {
    writeln!(out, r#"</main><aside hidden><button>Close</button><div id="hop"></div></aside></div>"#)?;
    writeln!(out, "<script>{}</script></body></html>", include_str!("page.js"))
}

/// Both views of one trace, and then each hop's detail for the script to show.
fn ladders(out: &mut impl Write, hops: &[&Hop], mut view: View) -> io::Result<()> {
    for (class, folded) in [("whole", false), ("folded", true)] {
        view.folded = folded;
        let Picture { width, height, elements } = Picture::of(&Sequence::new(hops, view), folded);
        let size = format!(r#"width="{width}" height="{height}" viewBox="0 0 {width} {height}""#);
        writeln!(out, r#"<svg class="ladder {class}" {size}>{elements}</svg>"#)?;
    }
    writeln!(out, r#"<div class="details">"#)?;
    for hop in hops {
        write!(out, "<pre")?;
        for (key, value) in filter_fields(hop) {
            write!(out, r#" data-{key}="{}""#, Escaped(&value))?;
        }
        writeln!(out, r#"><span class="strong">{} → {}</span>"#, Escaped(&hop.from), Escaped(&hop.to))?;
        for line in inspect::describe(hop, Trace(hops), DETAIL_WIDTH) {
            writeln!(out)?;
            for (run, tone) in line.runs().filter(|(run, _)| !run.is_empty()) {
                match tone {
                    Tone::Plain => write!(out, "{}", Escaped(run))?,
                    _ => write!(out, r#"<span class="{}">{}</span>"#, svg::class(tone), Escaped(run))?,
                }
            }
        }
        writeln!(out, "</pre>")?;
    }
    writeln!(out, "</div>")
}

/// What the keys of the page's filter look in.
fn filter_fields(hop: &Hop) -> [(&'static str, String); 11] {
    let code = hop.status.map_or_else(|| "none".to_owned(), |status| format!("{status} {}xx", status / 100));
    let reasons: Vec<_> = hop.decisions.iter().map(|why| format!("{} {} {}", why.code, why.text, why.clause)).collect();
    [
        ("node", format!("{} {}", hop.from, hop.to)),
        ("from", hop.from.clone()),
        ("to", hop.to.clone()),
        ("service", hop.service().to_owned()),
        ("op", operation(hop).unwrap_or_default()),
        ("status", format!("{code} {}", if hop.failed() { "error" } else { "ok" })),
        ("supi", hop.supi.clone().unwrap_or_default()),
        ("method", hop.method.clone()),
        ("procedure", hop.procedure.clone().unwrap_or_default()),
        ("trace", hop.trace.clone()),
        ("why", reasons.join(" ")),
    ]
}
