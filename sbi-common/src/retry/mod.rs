//! When a request may be sent again, and to whom not (5.2.8, 6.4.2, 6.5.3).

mod budget;
mod class;
mod failure;
mod health;

pub(crate) use budget::RetryBudget;
pub(crate) use class::{FarEnd, RequestClass};
pub(crate) use failure::{Failure, FailureKind, is_congestion, is_own_failure};
pub(crate) use health::{HealthChange, PeerHealth};
