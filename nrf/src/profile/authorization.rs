//! Applying the access rules of a profile and its services to a requester.

use sbi_common::ids::{NfType, PlmnId};

use super::{
    Profile,
    access::{Denial, Requester},
    is_among,
    service::Service,
};

impl Requester {
    /// Fills in what the request left out from the requester's own profile.
    pub(crate) fn complete_from(&mut self, profile: &Profile) {
        self.nf_type.get_or_insert_with(|| profile.nf_type.clone());
        self.fqdn = self.fqdn.take().or_else(|| profile.fqdn.clone());
        if self.slices.is_empty() {
            self.slices.extend(profile.slices.iter().cloned());
        }
    }
}

impl Profile {
    /// Applies the rules of a service, and the profile's where the service has none.
    pub(crate) fn admits(&self, requester: &Requester, service: Option<&Service>) -> Result<(), Denial> {
        fn rule<'a, T>(own: &'a [T], inherited: &'a [T]) -> &'a [T] {
            if own.is_empty() { inherited } else { own }
        }
        let profile = &self.access;
        let own = service.map_or(profile, |service| &service.access);

        let nf_types = rule(&own.nf_types, &profile.nf_types);
        // Open5GS admits the SCP to a profile, and means its services too.
        let is_listed = |it: &NfType| nf_types.contains(it) || *it == NfType::SCP && profile.nf_types.contains(it);
        if !nf_types.is_empty() && !requester.nf_type.as_ref().is_some_and(is_listed) {
            return Err(Denial::NfType);
        }
        let plmns = rule(&own.plmns, &profile.plmns);
        let is_welcome = |plmn: &PlmnId| is_among(*plmn, plmns) || is_among(*plmn, &self.plmns);
        if !plmns.is_empty() && !requester.plmns.is_empty() && !requester.plmns.iter().any(is_welcome) {
            return Err(Denial::Plmn);
        }
        // Domains are names within the NRF's own PLMN.
        let domains = rule(&own.domains, &profile.domains);
        let is_in_domain = |fqdn: &str| {
            let names = [fqdn, fqdn.split_once('.').map_or(fqdn, |(_, domain)| domain)];
            domains.iter().any(|pattern| names.iter().any(|name| pattern.is_match(name.as_bytes())))
        };
        if !domains.is_empty() && !requester.inter_plmn && !requester.fqdn.as_deref().is_some_and(is_in_domain) {
            return Err(Denial::Domain);
        }
        let slices = rule(&own.slices, &profile.slices);
        if !slices.is_empty() && !requester.slices.iter().any(|asked| slices.iter().any(|it| it.overlaps(asked))) {
            return Err(Denial::Slice);
        }
        Ok(())
    }

    /// Whether the profile, or any of its services, admits the requester.
    pub(crate) fn is_open_to(&self, requester: &Requester) -> Result<(), Denial> {
        let by_service = || self.services.iter().any(|service| self.admits(requester, Some(service)).is_ok());
        self.admits(requester, None).or_else(|denial| if by_service() { Ok(()) } else { Err(denial) })
    }
}
