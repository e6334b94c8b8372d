//! The network slices that an NF serves or admits (TS 29.571 5.4.5.1).

use sbi_common::{
    Problem,
    ids::{PlmnId, Snssai},
};

use crate::json::Attr;

/// An ExtSnssai: one slice, or many of one type.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Slice {
    pub(crate) id: Snssai,
    /// Further differentiators, from `sdRanges` or `wildcardSd`.
    ranges: Vec<(u32, u32)>,
}

impl Slice {
    pub(crate) fn read(attr: &Attr) -> Result<Self, Problem> {
        let id = attr.object()?.parse()?;
        let bound = |range: &Attr, name| {
            let bound = range.require(name)?;
            u32::from_str_radix(bound.text()?, 16).map_err(|_| bound.invalid("expected six hexadecimal digits"))
        };
        let mut ranges = attr.each("sdRanges", |range| Ok((bound(range, "start")?, bound(range, "end")?)))?;
        if attr.optional("wildcardSd")? == Some(true) {
            ranges.push((0, u32::MAX));
        }
        Ok(Self { id, ranges })
    }

    pub(crate) fn is_single(&self) -> bool {
        self.ranges.is_empty()
    }

    pub(crate) fn covers(&self, other: Snssai) -> bool {
        let in_range = |sd| self.ranges.iter().any(|&(start, end)| (start..=end).contains(&sd));
        self.id == other || self.id.sst() == other.sst() && other.sd().is_some_and(in_range)
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        let meet = |a: &(u32, u32)| other.ranges.iter().any(|b| a.0 <= b.1 && b.0 <= a.1);
        self.covers(other.id)
            || other.covers(self.id)
            || self.id.sst() == other.id.sst() && self.ranges.iter().any(meet)
    }
}

/// `sNssais` and `perPlmnSnssaiList` of a profile or a service. With neither, every slice is served.
#[derive(Debug, Default)]
pub(crate) struct Slices {
    pub(crate) common: Vec<Slice>,
    pub(crate) per_plmn: Vec<(PlmnId, Vec<Slice>)>,
}

impl Slices {
    pub(super) fn read(owner: &Attr) -> Result<Self, Problem> {
        Ok(Self {
            common: owner.each("sNssais", Slice::read)?,
            per_plmn: owner.each("perPlmnSnssaiList", plmn_slices)?,
        })
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.common.is_empty() && self.per_plmn.is_empty()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Slice> {
        self.common.iter().chain(self.per_plmn.iter().flat_map(|(_, slices)| slices))
    }

    /// Whether a slice is served in one of `plmns`, or anywhere if that is empty. The list per PLMN
    /// overrides the common one (TS 29.510 6.1.6.2.2).
    pub(crate) fn serve(&self, wanted: Snssai, plmns: &[PlmnId]) -> bool {
        let cover = |slices: &[Slice]| slices.iter().any(|slice| slice.covers(wanted));
        if self.per_plmn.is_empty() {
            return self.common.is_empty() || cover(&self.common);
        }
        self.per_plmn.iter().any(|(plmn, slices)| (plmns.is_empty() || super::is_among(*plmn, plmns)) && cover(slices))
    }
}

/// Reads a PlmnSnssai.
pub(crate) fn plmn_slices(attr: &Attr) -> Result<(PlmnId, Vec<Slice>), Problem> {
    attr.require("sNssaiList")?;
    Ok((attr.require("plmnId")?.parse()?, attr.each("sNssaiList", Slice::read)?))
}

impl From<Snssai> for Slice {
    fn from(id: Snssai) -> Self {
        Self { id, ranges: Vec::new() }
    }
}
