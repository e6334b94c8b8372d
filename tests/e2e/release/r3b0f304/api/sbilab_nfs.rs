//! `sbilab_nfs`

use sbi_common::ids::Supi;
use sbilab_nfs::{CONTEXT_COMMAND, ContextQuery, InvalidSetting};
use serde::{Serialize, de::DeserializeOwned};
use std::{
    error::Error,
    fmt::{Debug, Display},
};

use crate::release::pins::Threadsafe;

implements! { ContextQuery: [Debug + Clone + Serialize + DeserializeOwned + Threadsafe]; }
fields! { ContextQuery { supi: Supi } }
functions! { ContextQuery::new(supi: Supi) -> ContextQuery; }

implements! { InvalidSetting: [Debug + Clone + PartialEq + Eq + Error + Display + Threadsafe]; }

constants! { &str = CONTEXT_COMMAND; }
