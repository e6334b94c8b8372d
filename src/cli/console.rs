//! Standard output and error, which may be closed pipes.

use std::{
    fmt::Display,
    io::{self, IsTerminal, Write},
};

use lab_api::{Ladder, Theme, safe};
use lab_tui::Look;
use sbi_common::flow::Hop;
use serde::Serialize;

use super::Outcome;
use crate::Error;

const PIPED_WIDTH: usize = 120;

/// A reader that has gone, as `head` does, is no failure.
pub(super) fn written(result: io::Result<()>) -> Result<Outcome, Error> {
    match result {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Error::Failed(format!("cannot write: {error}"))),
        _ => Ok(Outcome::Success),
    }
}

pub(super) fn print(text: impl Display) -> Result<Outcome, Error> {
    let mut out = io::stdout().lock();
    written(out.write_all(text.to_string().as_bytes()).and_then(|()| out.flush()))
}

/// One line, which may hold what a peer said.
pub(super) fn line(text: impl Display) -> Result<Outcome, Error> {
    print(format_args!("{}\n", safe(&text.to_string())))
}

pub(super) fn json(value: &impl Serialize) -> Result<Outcome, Error> {
    print(lab_api::text::safe_json(&serde_json::to_string_pretty(value).map_err(Error::failed)?) + "\n")
}

pub(super) fn complain(text: impl Display) {
    // The error of a node's command brings that command's output along.
    format!("sbilab: {text}").lines().for_each(remark);
}

/// A line on standard error, so that it stays out of what a pipe reads.
pub(super) fn remark(text: impl Display) {
    writeln!(io::stderr(), "{}", safe(&text.to_string())).ok();
}

pub(super) fn is_interactive() -> bool {
    io::stdout().is_terminal() && io::stdin().is_terminal()
}

pub(super) fn ladder(hops: &[Hop]) -> String {
    ladder_as(hops, false)
}

/// A ladder that may be folded to the textbook's view.
pub(super) fn ladder_as(hops: &[Hop], folded: bool) -> String {
    if hops.is_empty() {
        return String::new();
    }
    let look = Look::from_env();
    let terminal = crossterm::terminal::size().ok().filter(|(columns, _)| *columns > 0 && io::stdout().is_terminal());
    let piped = std::env::var("COLUMNS").ok().and_then(|columns| columns.parse::<u16>().ok());
    let width = terminal.map(|(columns, _)| columns).or(piped).map_or(PIPED_WIDTH, usize::from);
    let theme = if terminal.is_some() { look.theme } else { Theme::Mono };
    format!("{}\n", Ladder::new(hops).folded(folded).width(width).ascii(look.ascii).theme(theme))
}

/// Columns as wide as their widest cell; those that `numbers` lists are set to the right.
pub(super) fn table(rows: &[Vec<String>], numbers: &[usize]) -> String {
    let width = |column: usize| rows.iter().filter_map(|row| Some(safe(row.get(column)?).chars().count())).max();
    let widths: Vec<usize> = (0..).map_while(width).collect();
    let mut text = String::new();
    for row in rows {
        let cells =
            row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| match numbers.contains(&column) {
                true => format!("{:>width$}  ", safe(cell)),
                false => format!("{:width$}  ", safe(cell)),
            });
        text += cells.collect::<String>().trim_end();
        text.push('\n');
    }
    text
}

/// A number with its noun, as in "1 node" and "2 nodes".
pub(super) fn counted(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
