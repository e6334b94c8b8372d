//! The cases for each kind of node.

mod api;
mod nf;
mod nrf;
mod partner;
mod scp;
mod sepp;

use crate::{
    case::Case,
    error::Error,
    exchange::Call,
    options::Role,
    session::{Run, Session},
};

pub(crate) fn cases(role: Role) -> Vec<Case> {
    match role {
        Role::Nrf => [&nrf::cases(), api::CONNECTION, api::REQUESTS, api::METHODS].concat(),
        Role::Scp => [&scp::cases(), api::CONNECTION].concat(),
        Role::Sepp => [api::CONNECTION, api::REQUESTS, sepp::CASES].concat(),
        Role::Producer => [api::CONNECTION, api::REQUESTS, api::METHODS, api::PRODUCER].concat(),
    }
}

/// Whether most of its suite builds on a case, so that the check proves little without it.
pub(crate) fn is_essential(case: &Case) -> bool {
    ["register.created", "forward.target", "capability.selected"].contains(&case.id)
}

/// With a certificate that names an NF instance, the check registers and deregisters that instance.
/// It must not be one that is in service.
pub(crate) async fn ensure_harmless(session: &Session) -> Result<(), Error> {
    let run = Run::new(session);
    let Some(id) = session.identities.only_instance() else { return Ok(()) };
    let Ok(nf) = nf::Nf::new(&run, session.requester.nf_type.clone()) else { return Ok(()) };
    match run.send_by(&nf.client, Call::get(nf.path())).await {
        Ok(answer) if answer.is_success() => Err(Error::Input(format!(
            "the certificate is that of {id}, which is registered: the check would replace and remove its profile, \
             so give it a certificate of its own"
        ))),
        _ => Ok(()),
    }
}
