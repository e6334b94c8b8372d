//! Paths that keep their meaning in little room.

use super::{Text, dim, plain, strong};

/// The path of a URI or of a path, without its query.
pub fn path_of(uri: &str) -> &str {
    let uri = uri.split('?').next().unwrap_or_default();
    let after_scheme = uri.split_once("://").filter(|_| !uri.starts_with('/'));
    after_scheme.map_or(uri, |(_, rest)| rest.find('/').map_or("/", |at| &rest[at..]))
}

/// The last digits of a SUPI, or of another long id, which are what tells it from the next.
fn abridged(segment: &str) -> Option<String> {
    let is_id = segment.len() > 10 && segment.bytes().filter(u8::is_ascii_digit).count() >= 4;
    let supi = segment.strip_prefix("imsi-").and_then(|rest| rest.split('-').next());
    let id = supi.unwrap_or(segment);
    is_id.then(|| Some(format!("…{}", id.get(id.len().checked_sub(4)?..)?)))?
}

/// A path in `room` columns with its API picked out. Ids are abridged first, and then whole
/// segments go, from the version onwards.
pub fn path(uri: &str, room: usize) -> Text {
    let segments: Vec<_> = path_of(uri).trim_start_matches('/').split('/').collect();
    let (api, rest) = segments.split_first().map_or(("", &[][..]), |(api, rest)| (*api, rest));
    let write = |abridge: bool, dropped: usize| {
        let start = dim("/").then(strong(api)).dim(if dropped > 0 { "/…" } else { "" });
        rest.iter().skip(dropped).fold(start, |text, segment| {
            text.dim("/").then(abridged(segment).filter(|_| abridge).map_or_else(|| plain(segment), dim))
        })
    };
    let shorter = (0..rest.len().min(12)).map(|dropped| write(true, dropped));
    let fitting = std::iter::once(write(false, 0)).chain(shorter).find(|text| text.width() <= room);
    fitting.unwrap_or_else(|| write(true, rest.len().saturating_sub(1)).fit(room))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_gives_up_its_ids_before_its_words() {
        let uri = "https://udm1:8443/nudm-uecm/v1/imsi-001010000000042/registrations/amf-3gpp-access?x=1";
        assert_eq!(
            [70, 50, 30, 20].map(|room| path(uri, room).to_string()),
            [
                "/nudm-uecm/v1/imsi-001010000000042/registrations/amf-3gpp-access",
                "/nudm-uecm/v1/…0042/registrations/amf-3gpp-access",
                "/nudm-uecm/…/amf-3gpp-access",
                "/nudm-uecm/…/amf-3g…",
            ]
        );
    }
}
