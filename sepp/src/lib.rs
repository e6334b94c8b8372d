//! sepp.
