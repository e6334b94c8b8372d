//! The findings that this NRF would raise for a request, without serving it.

use sbi_common::{flow::Hop, ids::PlmnId};

use crate::{
    json::Deviations,
    profile::{ParseContext, Profile},
    query::Query,
    subscription,
};

/// What is harmlessly wrong with the profile, query or subscription in a hop's request, each with
/// its clause. A mistake that the NRF would refuse ends the search.
pub fn deviations(hop: &Hop) -> Vec<(String, &'static str)> {
    let (path, query) = hop.path().split_once('?').unwrap_or((hop.path(), ""));
    let mut deviations = Deviations::default();
    match (hop.service(), hop.method.as_str()) {
        ("nnrf-disc", "GET") if path.ends_with("/nf-instances") => drop(Query::parse(query, &mut deviations)),
        ("nnrf-nfm", "PUT") => {
            let mut context = ParseContext::default();
            // A profile that names no network gets the NRF's, on which no deviation depends.
            if let Some((mut document, plmn)) = hop.request.json().zip(PlmnId::new("001", "01").ok())
                && Profile::prepare(&mut document, plmn, None, &mut context.deviations).is_ok()
            {
                Profile::read(&document, &mut context).ok();
            }
            deviations = context.deviations;
        }
        ("nnrf-nfm", "POST") if path.ends_with("/subscriptions") => {
            subscription::normalize(&mut hop.request.json().unwrap_or_default(), "http", &mut deviations);
        }
        _ => {}
    }
    deviations.0
}
