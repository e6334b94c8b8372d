//! Lines of toned text. Whatever the dashboard or a ladder shows is a [`Text`], and a `Text` takes
//! its characters only through [`safe`].

mod path;
mod safe;
pub mod units;

use std::fmt::{self, Display};

pub use path::{path, path_of};
pub use safe::ascii;
pub use safe::{safe, safe_json};
use unicode_width::UnicodeWidthChar;

/// What a piece of text means; the theme decides how that looks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tone {
    /// Ordinary text.
    Plain,
    /// A name or a title.
    Strong,
    /// A detail.
    Dim,
    /// Borders and lifelines.
    Faint,
    /// A request, a key or a selection.
    Accent,
    /// A success.
    Good,
    /// A refusal or a fault.
    Warn,
    /// A failure.
    Bad,
    /// A decision.
    Why,
}

impl Tone {
    /// The tone of a response, or of its absence.
    pub fn of_status(status: Option<u16>) -> Self {
        match status {
            Some(..300) => Self::Good,
            Some(300..400) => Self::Accent,
            Some(400..500) => Self::Warn,
            _ => Self::Bad,
        }
    }
}

/// One line, free of control characters.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Text(Vec<(String, Tone)>);

/// For each tone, a function that starts a line in it and a method that goes on in it.
macro_rules! shorthands {
    ($($name:ident $tone:ident),*) => {
        $(
            #[doc = concat!("A line in [`Tone::", stringify!($tone), "`].")]
            pub fn $name(text: impl Display) -> Text { Text::of(Tone::$tone, text) }
        )*
        impl Text {
            $(
                #[doc = concat!("Appends text in [`Tone::", stringify!($tone), "`].")]
                pub fn $name(self, text: impl Display) -> Self { self.then($name(text)) }
            )*
        }
    };
}

shorthands!(plain Plain, strong Strong, dim Dim, accent Accent, good Good, warn Warn, bad Bad);

fn width_of(c: char) -> usize {
    c.width().unwrap_or(0)
}

/// The columns that a string takes once it is safe.
pub fn width(text: &str) -> usize {
    safe(text).chars().map(width_of).sum()
}

impl Text {
    /// A line in one tone.
    pub fn of(tone: Tone, text: impl Display) -> Self {
        Self::default().and(tone, text)
    }

    /// Appends text in a tone.
    pub fn and(mut self, tone: Tone, text: impl Display) -> Self {
        self.0.push((safe(&text.to_string()).into_owned(), tone));
        self
    }

    /// Appends another line.
    pub fn then(mut self, mut more: Self) -> Self {
        self.0.append(&mut more.0);
        self
    }

    /// The columns that it takes.
    pub fn width(&self) -> usize {
        self.chars().map(|(c, _)| width_of(c)).sum()
    }

    /// Its pieces, each with its tone.
    pub fn runs(&self) -> impl Iterator<Item = (&str, Tone)> {
        self.0.iter().map(|(text, tone)| (text.as_str(), *tone))
    }

    fn chars(&self) -> impl Iterator<Item = (char, Tone)> {
        self.0.iter().flat_map(|(text, tone)| text.chars().map(move |c| (c, *tone)))
    }

    /// Cut to `width` columns, with an ellipsis if anything was lost.
    pub fn fit(self, width: usize) -> Self {
        if self.width() <= width {
            return self;
        }
        let mut used = 0;
        let kept = self.chars().take_while(|&(c, _)| {
            used += width_of(c);
            used < width
        });
        kept.chain((width > 0).then_some(('…', Tone::Dim))).collect()
    }

    /// As [`Text::fit`], but the middle goes: the ends of a path or a name say the most.
    pub fn squeeze(self, width: usize) -> Self {
        if self.width() <= width {
            return self;
        }
        let chars: Vec<_> = self.chars().collect();
        let mut used = 0;
        let tail = chars.iter().rev().take_while(|&&(c, _)| {
            used += width_of(c);
            used * 2 <= width.saturating_sub(1)
        });
        let tail: Self = chars.iter().skip(chars.len() - tail.count()).copied().collect();
        self.fit(width - tail.width()).then(tail)
    }

    /// Filled with spaces to `width` columns.
    pub fn pad(self, width: usize) -> Self {
        let missing = width.saturating_sub(self.width());
        self.and(Tone::Plain, " ".repeat(missing))
    }

    /// As [`Text::pad`], with the spaces in front.
    pub fn align_right(self, width: usize) -> Self {
        Self::default().pad(width.saturating_sub(self.width())).then(self)
    }

    /// Broken into lines of `width` columns, between words where it can be; later lines are indented.
    pub fn wrap(self, width: usize, indent: usize) -> Vec<Self> {
        if self.width() <= width {
            return vec![self];
        }
        let indent = indent.min(width / 2);
        let chars: Vec<_> = self.chars().collect();
        let mut rest = chars.as_slice();
        let mut lines = Vec::new();
        while !rest.is_empty() {
            let margin = if lines.is_empty() { 0 } else { indent };
            let mut used = margin;
            let fitting = rest.iter().take_while(|&&(c, _)| {
                used += width_of(c);
                used <= width
            });
            // At least one character goes on each line, or a wide one in a narrow column would loop for ever.
            let fitting = fitting.count().max(1);
            let space = rest.get(..=fitting).and_then(|run| run.iter().rposition(|&(c, _)| c == ' '));
            let joint = || rest[..fitting].iter().rposition(|&(c, _)| "/,&".contains(c)).map(|at| (at + 1, at + 1));
            // A break early in the line wastes most of it, so a long word is cut instead.
            let is_late = |&(at, _): &(usize, usize)| at * 3 > fitting && fitting < rest.len();
            let place = space.map(|at| (at, at + 1)).filter(is_late).or_else(|| joint().filter(is_late));
            let (end, next) = place.unwrap_or((fitting, fitting));
            lines.push(Self::default().pad(margin).then(rest[..end].iter().copied().collect()));
            rest = &rest[next..];
        }
        lines
    }
}

impl FromIterator<(char, Tone)> for Text {
    fn from_iter<I: IntoIterator<Item = (char, Tone)>>(chars: I) -> Self {
        let mut runs: Vec<(String, Tone)> = Vec::new();
        for (c, tone) in chars {
            match runs.last_mut() {
                Some((run, last)) if *last == tone => run.push(c),
                _ => runs.push((c.into(), tone)),
            }
        }
        runs.into_iter().fold(Self::default(), |text, (run, tone)| text.and(tone, run))
    }
}

impl Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(text, _)| f.write_str(text))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn escapes_and_reordering_marks_are_shown_not_obeyed() {
        assert_eq!(safe("\x1b]0;x\x07\r\u{9b}\u{202e}é"), r"\x1b]0;x\x07\r\u{9b}\u{202e}é");
    }

    #[test]
    fn lines_break_between_words_and_hang() {
        let lines = Text::of(Tone::Plain, "chose smf2 because smf1 is gone").wrap(14, 2);
        assert_eq!(
            lines.iter().map(Text::to_string).collect::<Vec<_>>(),
            ["chose smf2", "  because smf1", "  is gone"]
        );
    }

    #[test]
    fn squeezing_keeps_both_ends() {
        assert_eq!(Text::of(Tone::Plain, "/nudm-sdm/v2/imsi-1/am-data").squeeze(16).to_string(), "/nudm-sd…am-data");
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn any_text_is_safe_and_fits(chars in prop::collection::vec(any::<char>(), 0..60), width in 4..30_usize) {
            let text = Text::of(Tone::Plain, String::from_iter(chars));
            for line in text.clone().wrap(width, 1).into_iter().chain([text.clone().fit(width), text.squeeze(width)]) {
                prop_assert!(line.width() <= width);
                prop_assert!(!line.to_string().contains(char::is_control));
            }
        }
    }
}
