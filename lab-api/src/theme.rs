//! The colour of each [`Tone`].

use std::str::FromStr;

use crate::{safe, text::Tone};

/// A set of colours. The terminal's own foreground and background always stay.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Theme {
    /// For a dark background, and still legible on a light one.
    #[default]
    Dark,
    /// For a light background.
    Light,
    /// No colour.
    Mono,
}

impl Theme {
    /// A tone's place among the 256 colours, which unlike the first 16 are the same everywhere.
    pub fn colour(self, tone: Tone) -> Option<u8> {
        let (dark, light) = match tone {
            Tone::Plain | Tone::Strong => return None,
            Tone::Dim => (245, 242),
            Tone::Faint => (240, 248),
            Tone::Accent => (33, 26),
            Tone::Good => (35, 28),
            Tone::Warn => (172, 130),
            Tone::Bad => (203, 160),
            Tone::Why => (135, 91),
        };
        match self {
            Self::Dark => Some(dark),
            Self::Light => Some(light),
            Self::Mono => None,
        }
    }
}

impl FromStr for Theme {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match name.to_ascii_lowercase().as_str() {
            "dark" => Ok(Self::Dark),
            "light" => Ok(Self::Light),
            "mono" => Ok(Self::Mono),
            _ => Err(format!("\"{}\" is no theme; there are dark, light and mono", safe(name))),
        }
    }
}
