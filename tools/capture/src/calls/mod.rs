//! From HTTP exchanges to the hops of a 5G core.
//!
//! A node's name, or the SUPI behind a SUCI, may show only at the end of a file. So a [`Survey`]
//! reads it all first and keeps only such facts, and an [`Assembler`] then makes each hop whole as it
//! passes.

mod assemble;
mod census;
mod evidence;
mod naming;
mod node;
mod observed;
mod profile;
mod relay;
mod resolve;
mod survey;
mod ue;

pub(crate) use assemble::Assembler;
pub use naming::{InvalidNodeName, NodeName};
pub use node::Node;
pub(crate) use profile::Profile;
pub(crate) use survey::{Knowledge, Survey};
