//! A data network's name has a network identifier, and in full also an operator identifier
//! (TS 23.003 9.1, 9A). Nsmf_PDUSession uses the full name for a home-routed session. Nudm and these
//! NFs' stores use the network identifier alone.

use sbi_common::ids::PlmnId;

/// The network identifier in lower case, and the network that any operator identifier names.
pub(crate) fn split(dnn: &str) -> (String, Option<PlmnId>) {
    let dnn = dnn.to_ascii_lowercase();
    let read = || {
        let (rest, mcc) = dnn.strip_suffix(".gprs")?.rsplit_once(".mcc")?;
        let (network_id, mnc) = rest.rsplit_once(".mnc")?;
        Some((network_id.to_owned(), Some(PlmnId::new(mcc, mnc).ok()?)))
    };
    read().unwrap_or((dnn, None))
}

pub(crate) fn network_id(dnn: &str) -> String {
    split(dnn).0
}

pub(crate) fn full(network_id: &str, operator: PlmnId) -> String {
    format!("{network_id}.mnc{:0>3}.mcc{}.gprs", operator.mnc(), operator.mcc())
}

/// Whether two names have the same network identifier.
pub(crate) fn same(one: &str, other: &str) -> bool {
    network_id(one) == network_id(other)
}

/// The entry for `dnn`, or failing that the wildcard's, wherever each stands (TS 29.503 5.3.2.2.4).
pub(crate) fn entry<T>(entries: impl Iterator<Item = T> + Clone, name: impl Fn(&T) -> &str, dnn: &str) -> Option<T> {
    let find = |wanted| entries.clone().find(|entry| same(name(entry), wanted));
    find(dnn).or_else(|| find(WILDCARD))
}

pub(crate) const WILDCARD: &str = "*";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_operator_identifier_is_split_off() {
        let home: PlmnId = "001-01".parse().unwrap();
        let (network_id, operator) = split(&full("My.Net", home).to_uppercase());
        assert_eq!((network_id.as_str(), operator.unwrap().same_network(home)), ("my.net", true));
        for plain in ["internet", "a.gprs", "a.mncx.mcc001.gprs", "mnc001.mcc001.gprs"] {
            assert_eq!(split(plain), (plain.to_owned(), None));
        }
    }

    #[test]
    fn a_named_entry_stands_before_the_wildcard() {
        let find = |dnn| entry(["*", "IMS.mnc001.mcc001.gprs"].into_iter(), |name| name, dnn);
        assert_eq!([find("ims"), find("other")], [Some("IMS.mnc001.mcc001.gprs"), Some("*")]);
    }
}
