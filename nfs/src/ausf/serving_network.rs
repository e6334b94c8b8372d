//! Whether a requester may use the serving network name that it gives (TS 33.501 6.1.2).

use http::HeaderMap;
use sbi_common::{
    Problem,
    headers::{HeaderMapExt, OriginatingNetworkId},
    ids::PlmnId,
};

use crate::{aka::kdf::serving_network_name, cause};

pub(super) struct Entitlement {
    pub(super) own: PlmnId,
    pub(super) partners: Vec<PlmnId>,
    pub(super) origin_may_be_missing: bool,
}

impl Entitlement {
    pub(super) fn check(&self, name: &str, request: &HeaderMap) -> Result<(), Problem> {
        let refuse = |why: String| Err(Problem::new(cause::SERVING_NETWORK_NOT_AUTHORIZED, why));
        let mut known = std::iter::once(&self.own).chain(&self.partners);
        let Some(&named) = known.find(|&&plmn| serving_network_name(plmn) == name) else {
            return refuse(format!("{name:.80} names neither {} nor one of its roaming partners", self.own));
        };
        // The SEPP has checked this header against the N32 connection that the request came by.
        let origin = match request.typed::<OriginatingNetworkId>()? {
            Some(header) => header.plmn,
            None if self.origin_may_be_missing => named,
            None => self.own,
        };
        if origin.same_network(named) { Ok(()) } else { refuse(format!("a request from {origin} may not use {name}")) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_network_may_use_only_its_own_name() {
        let plmn = |id: &str| id.parse::<PlmnId>().unwrap();
        for (named, origin, origin_may_be_missing, is_allowed) in [
            ("001-01", None, false, true),
            ("999-70", Some("999-70"), false, true),
            ("999-70", None, false, false),
            ("999-70", None, true, true),
            ("001-01", Some("999-70"), true, false),
            ("001-02", Some("001-02"), true, false),
        ] {
            let entitlement =
                Entitlement { own: plmn("001-01"), partners: vec![plmn("999-70")], origin_may_be_missing };
            let mut headers = HeaderMap::new();
            origin.inspect(|origin| headers.set_typed(&OriginatingNetworkId::new(plmn(origin))));
            let checked = entitlement.check(&serving_network_name(plmn(named)), &headers);
            assert_eq!(checked.is_ok(), is_allowed, "{named} from {origin:?}");
        }
    }
}
