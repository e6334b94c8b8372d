//! Putting together the pieces of a profile and of the services that a requester is shown.

use super::{
    Profile,
    render::{ServiceSelection, View, write_sequence},
    service::Service,
};

impl ServiceSelection {
    pub(crate) fn among(profile: &Profile, mut is_selected: impl FnMut(&Service) -> bool) -> Self {
        let bits = profile.services.iter().enumerate().map(|(at, service)| u128::from(is_selected(service)) << at);
        Self(bits.sum())
    }

    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(crate) fn of(self, profile: &Profile) -> impl Iterator<Item = &Service> {
        profile.services.iter().enumerate().filter(move |(at, _)| self.0 >> at & 1 == 1).map(|(_, service)| service)
    }
}

impl Profile {
    pub(crate) fn priority(&self) -> u16 {
        self.fragment.priority.unwrap_or(0)
    }

    /// The worst priority that the profile or one of these services has.
    pub(crate) fn worst_priority(&self, services: ServiceSelection) -> u16 {
        services.of(self).filter_map(|service| service.fragment.priority).fold(self.priority(), u16::max)
    }

    /// Appends the profile as JSON.
    pub(crate) fn write(&self, out: &mut String, view: &View) {
        self.fragment.write(out, view, &self.slices, self.fragment.priority.or(view.priority_offset.map(|_| 0)));
        if !view.services.is_empty() {
            out.push_str(if view.service_map { ",\"nfServiceList\":" } else { ",\"nfServices\":" });
            let brackets = if view.service_map { ['{', '}'] } else { ['[', ']'] };
            write_sequence(out, brackets, view.services.of(self), |out, Service { fragment, slices, .. }| {
                if view.service_map {
                    out.push_str(fragment.key());
                }
                fragment.write(out, view, slices, fragment.priority);
                out.push('}');
            });
        }
        out.push('}');
    }
}
