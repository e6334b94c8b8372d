//! The cryptography of 5G AKA and of SUPI privacy (TS 33.501 6.1.3.2 and 6.12), with no I/O.
//!
//! The UDM makes vectors and opens SUCIs with it, and a simulated UE's [`Usim`] answers with it.

pub(crate) mod hex;
pub(crate) mod kdf;
pub(crate) mod milenage;
pub(crate) mod suci;
pub(crate) mod usim;
pub(crate) mod vector;

pub use suci::{HomeKey, Profile, PublicKey};
pub use usim::{Usim, Usims};
