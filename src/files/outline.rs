//! Where each key and list item of a YAML text is, for errors that are found after it has been read.

use serde_saphyr::granit_parser::{Event, Parser};

use super::UNDECODED;

#[derive(Debug, Default)]
pub(super) struct Outline {
    /// In the order of the text.
    places: Vec<Place>,
    /// The first line with a value that could not be decoded.
    pub(super) undecoded: Option<usize>,
}

#[derive(Debug)]
struct Place {
    parent: Option<usize>,
    /// A key, or an index from 0.
    name: String,
    /// Line and column, from 1.
    at: (usize, usize),
}

/// An open collection, and the place that it is the value of.
enum Open {
    List { place: Option<usize>, items: usize },
    Map { place: Option<usize>, key: Option<usize> },
}

impl Outline {
    /// Outlines as much of the text as is well formed.
    pub(super) fn of(text: &str) -> Self {
        let mut outline = Self::default();
        let mut open = Vec::new();
        for (event, span) in Parser::new_from_str(text).map_while(Result::ok) {
            if matches!(event, Event::SequenceEnd { .. } | Event::MappingEnd { .. }) {
                open.pop();
            }
            if !event.is_node() {
                continue;
            }
            let at = (span.start.line(), span.start.col() + 1);
            let scalar = event.scalar().map_or("", |(text, _)| text);
            if scalar.contains(UNDECODED) {
                outline.undecoded.get_or_insert(at.0);
            }
            let mut add = |parent, name| {
                outline.places.push(Place { parent, name, at });
                Some(outline.places.len() - 1)
            };
            let place = match open.last_mut() {
                None => None,
                Some(Open::List { place, items }) => add(*place, std::mem::replace(items, *items + 1).to_string()),
                Some(Open::Map { key: key @ Some(_), .. }) => key.take(),
                Some(Open::Map { place, key }) => {
                    *key = add(*place, scalar.to_owned());
                    *key
                }
            };
            match event {
                Event::SequenceStart { .. } => open.push(Open::List { place, items: 0 }),
                Event::MappingStart { .. } => open.push(Open::Map { place, key: None }),
                _ => {}
            }
        }
        outline
    }

    /// The line of a path, or of as much of it as is written.
    pub(super) fn line<'a>(&self, path: impl Iterator<Item = &'a str>) -> Option<usize> {
        let steps = path.scan(None, |parent, name| {
            *parent = self.child(*parent, name);
            *parent
        });
        steps.last().map(|index| self.places[index].at.0)
    }

    /// The keys or indexes under a path.
    pub(super) fn children(&self, path: &[String]) -> impl Iterator<Item = &str> {
        let parent = path.iter().try_fold(None, |parent, name| self.child(parent, name).map(Some));
        self.places.iter().filter(move |place| Some(place.parent) == parent).map(|place| place.name.as_str())
    }

    fn child(&self, parent: Option<usize>, name: &str) -> Option<usize> {
        self.places.iter().position(|place| place.parent == parent && place.name == name)
    }

    /// The last key at or before a position.
    pub(super) fn key_at(&self, at: (usize, usize)) -> Option<&str> {
        let last = self.places.iter().rfind(|place| place.at <= at);
        let mut upwards = std::iter::successors(last, |place| self.places.get(place.parent?));
        upwards.find(|place| place.name.parse::<usize>().is_err()).map(|place| place.name.as_str())
    }

    /// The line of the first key of that name from a line on.
    pub(super) fn next(&self, key: &str, line: usize) -> Option<usize> {
        self.places.iter().find(|place| place.name == key && place.at.0 >= line).map(|place| place.at.0)
    }
}
