//! Which slices a registering UE gets (TS 23.501 5.15.5.2.1).

use sbi_common::{Problem, ids::Snssai};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{cause, wire};

/// A network's slices, as one UE meets them.
pub(super) struct Slices<'a> {
    pub(super) supported: &'a [Snssai],
    /// For a roamer, the home slices that have another value here, each with that value.
    pub(super) mapping: Option<&'a [(Snssai, Snssai)]>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct SliceInfoForRegistration {
    subscribed_nssai: Vec<SubscribedSnssai>,
    /// In the serving network's values.
    requested_nssai: Vec<Snssai>,
    /// Home slices whose values here are all that the AMF wants to know.
    s_nssai_for_mapping: Vec<Snssai>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SubscribedSnssai {
    subscribed_snssai: Snssai,
    #[serde(default)]
    default_indication: bool,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Slice {
    pub(super) home: Snssai,
    pub(super) serving: Snssai,
}

#[derive(Debug)]
pub(super) struct Selection {
    allowed: Vec<Slice>,
    /// Every subscribed slice that this network has.
    pub(super) configured: Vec<Slice>,
    rejected: Vec<Snssai>,
}

impl Slices<'_> {
    /// A subscribed slice with its value here, if this network has it.
    fn find(&self, home: Snssai) -> Option<Slice> {
        let mapped = self.mapping.unwrap_or_default().iter().find(|(from, _)| *from == home);
        let serving = mapped.map_or(home, |(_, to)| *to);
        self.supported.contains(&serving).then_some(Slice { home, serving })
    }

    pub(super) fn at_home(&self, serving: Snssai) -> Snssai {
        self.mapping.unwrap_or_default().iter().find(|(_, to)| *to == serving).map_or(serving, |(from, _)| *from)
    }

    /// A UE gets what it requests of its subscription, or else its default slices.
    pub(super) fn select(&self, request: &SliceInfoForRegistration) -> Result<Selection, Problem> {
        let subscribed = request.subscribed_nssai.iter();
        let configured: Vec<_> = subscribed.clone().filter_map(|slice| self.find(slice.subscribed_snssai)).collect();
        let is_configured = |requested: &Snssai| configured.iter().any(|slice| slice.serving == *requested);
        let rejected = request.requested_nssai.iter().copied().filter(|slice| !is_configured(slice)).collect();

        let mut allowed = configured.clone();
        allowed.retain(|slice| request.requested_nssai.contains(&slice.serving));
        allowed.extend(request.s_nssai_for_mapping.iter().filter_map(|&home| self.find(home)));
        let defaults = subscribed.filter(|slice| slice.default_indication).map(|slice| slice.subscribed_snssai);
        if allowed.is_empty() {
            allowed.extend(defaults.clone().filter_map(|home| self.find(home)));
        }
        if allowed.is_empty() {
            let wanted: Vec<_> =
                request.requested_nssai.iter().copied().chain(defaults).map(|it| it.to_string()).collect();
            let detail =
                format!("the network has none of the UE's requested or default slices ({})", wanted.join(", "));
            return Err(Problem::new(cause::SNSSAI_NOT_SUPPORTED, detail));
        }
        Ok(Selection { allowed, configured, rejected })
    }
}

impl Selection {
    /// AuthorizedNetworkSliceInfo.
    pub(super) fn to_json(&self, is_roaming: bool) -> Value {
        let list = |slices: &[Slice], name: &str| -> Value {
            let entry = |slice: &Slice| match is_roaming {
                true => json!({ name: slice.serving, "mappedHomeSnssai": slice.home }),
                false => json!({ name: slice.serving }),
            };
            slices.iter().map(entry).collect()
        };
        let allowed = json!({ "allowedSnssaiList": list(&self.allowed, "allowedSnssai"), "accessType": wire::ACCESS });
        let mut body = json!({ "allowedNssaiList": [allowed] });
        if !self.configured.is_empty() {
            body["configuredNssai"] = list(&self.configured, "configuredSnssai");
        }
        if !self.rejected.is_empty() {
            body["rejectedNssaiInPlmn"] = json!(self.rejected);
        }
        body
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Pairs = Vec<(u8, u8)>;

    /// The allowed slices as (home, serving) and the rejected ones, in a network with slices 1 and 7, where a
    /// roamer's 2 is 7. The first subscribed slice is the default.
    fn select(subscribed: &[u8], requested: &[u8]) -> Result<(Pairs, Vec<u8>), Problem> {
        let entry =
            |&sst: &u8| SubscribedSnssai { subscribed_snssai: sst.into(), default_indication: sst == subscribed[0] };
        let request = SliceInfoForRegistration {
            subscribed_nssai: subscribed.iter().map(entry).collect(),
            requested_nssai: requested.iter().map(|&sst| sst.into()).collect(),
            ..SliceInfoForRegistration::default()
        };
        let slices = Slices { supported: &[1.into(), 7.into()], mapping: Some(&[(2.into(), 7.into())]) };
        let selection = slices.select(&request)?;
        let allowed = selection.allowed.iter().map(|slice| (slice.home.sst(), slice.serving.sst())).collect();
        Ok((allowed, selection.rejected.iter().map(|slice| slice.sst()).collect()))
    }

    #[test]
    fn a_ue_gets_what_it_requests_of_its_subscription_or_else_its_default() {
        assert_eq!(select(&[1, 2], &[]).unwrap(), (vec![(1, 1)], vec![]));
        assert_eq!(select(&[1, 2], &[7, 3]).unwrap(), (vec![(2, 7)], vec![3]));
        assert_eq!(select(&[1], &[7]).unwrap(), (vec![(1, 1)], vec![7]));
        assert_eq!(select(&[3, 1], &[1]).unwrap(), (vec![(1, 1)], vec![]));
    }

    #[test]
    fn a_ue_that_is_left_with_no_slice_is_refused() {
        assert!(select(&[3, 1], &[]).unwrap_err().is(cause::SNSSAI_NOT_SUPPORTED));
    }
}
