//! Colours and characters, chosen for the terminal at hand.

use lab_api::Theme;

/// How the dashboard and ladders are drawn.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Look {
    /// The colours.
    pub theme: Theme,
    /// Whether to draw with ASCII characters only.
    pub ascii: bool,
}

impl Look {
    /// Follows `SBILAB_THEME` and `SBILAB_ASCII`, or else `NO_COLOR`, `COLORFGBG`, `TERM` and the locale.
    pub fn from_env() -> Self {
        Self::from_variables(|name| std::env::var(name).ok())
    }

    fn from_variables(lookup: impl Fn(&str) -> Option<String>) -> Self {
        let get = |name: &str| lookup(name).filter(|value| !value.is_empty());
        let primitive = get("TERM").is_some_and(|term| term == "dumb" || term.starts_with("vt"));
        let light = get("COLORFGBG").is_some_and(|colours| matches!(colours.rsplit(';').next(), Some("7" | "15")));
        let theme = match get("SBILAB_THEME").and_then(|name| name.parse().ok()) {
            Some(theme) => theme,
            None if primitive || get("NO_COLOR").is_some() => Theme::Mono,
            None if light => Theme::Light,
            None => Theme::Dark,
        };
        // Containers and Windows set no locale, and their terminals speak UTF-8.
        let locale = ["LC_ALL", "LC_CTYPE", "LANG"].into_iter().find_map(get);
        let legacy = locale.is_some_and(|locale| !locale.to_ascii_lowercase().replace('-', "").contains("utf8"));
        Self { theme, ascii: get("SBILAB_ASCII").map_or(primitive || legacy, |value| value != "0") }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_environment_chooses_the_look() {
        for (variables, theme, ascii) in [
            ("", Theme::Dark, false),
            ("NO_COLOR=1 LANG=en_GB.UTF-8", Theme::Mono, false),
            ("NO_COLOR= COLORFGBG=0;default;15", Theme::Light, false),
            ("NO_COLOR=1 SBILAB_THEME=light", Theme::Light, false),
            ("LC_ALL=C LANG=C.utf8", Theme::Dark, true),
            ("LANG=C SBILAB_ASCII=0", Theme::Dark, false),
            ("SBILAB_ASCII=1", Theme::Dark, true),
            ("TERM=vt100", Theme::Mono, true),
        ] {
            let lookup = |name: &str| {
                variables.split(' ').find_map(|pair| Some(pair.strip_prefix(name)?.strip_prefix('=')?.to_owned()))
            };
            assert_eq!(Look::from_variables(lookup), Look { theme, ascii }, "{variables}");
        }
    }
}
