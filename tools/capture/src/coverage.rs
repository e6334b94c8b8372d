//! How much of a file could be read.

use lab_api::text::units::count;
use serde::Serialize;

use crate::ClosedTls;

/// What a capture holds besides its hops, and what it lacks.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Coverage {
    /// Packets of every kind.
    pub packets: u64,
    /// Of those, the TCP segments.
    pub tcp_segments: u64,
    /// Why reading ended before the end of the file.
    pub ended_early: Option<String>,
    /// Places in HTTP connections where bytes were sent that the capture lacks.
    pub gaps: u64,
    /// TLS connections that could not be read.
    pub closed_tls: ClosedTls,
    /// HTTP exchanges with servers that speak no SBI, which are left out.
    pub other_http: u64,
    /// Link types whose packets could not be read.
    pub unknown_link_types: Vec<u32>,
    /// Names that were given for an address which is not that of exactly one node.
    pub unused_names: Vec<String>,
}

impl Coverage {
    /// A sentence for each thing that a reader of the hops should know to be missing.
    pub fn remarks(&self) -> Vec<String> {
        let mut remarks = Vec::new();
        if let Some(cause) = &self.ended_early {
            remarks.push(format!("The file was read only up to packet {}, because {cause}.", self.packets));
        }
        let ClosedTls { no_key, no_handshake, other_cipher, wrong_key } = self.closed_tls;
        let reasons = [
            (no_key, "with no key (give --keylog FILE)"),
            (no_handshake, "begun before the capture"),
            (other_cipher, "with an unsupported cipher suite"),
            (wrong_key, "with a wrong key"),
        ];
        let reasons = reasons.iter().filter(|(number, _)| *number > 0).map(|(number, why)| format!("{number} {why}"));
        let reasons = reasons.collect::<Vec<_>>().join(", ");
        if !reasons.is_empty() {
            let connections = count(self.closed_tls.total() as usize, "TLS connection");
            remarks.push(format!("{connections} stayed closed: {reasons}."));
        }
        if self.gaps > 0 {
            remarks
                .push(format!("The capture lacks bytes of its connections in {}.", count(self.gaps as usize, "place")));
        }
        if self.other_http > 0 {
            remarks.push(format!("Left out as not SBI: {}.", count(self.other_http as usize, "HTTP exchange")));
        }
        let link_types = self.unknown_link_types.iter().take(8);
        remarks.extend(link_types.map(|number| format!("Packets of link type {number} cannot be read.")));
        remarks.extend(self.unused_names.iter().map(|name| format!("--name {name} is not the address of one node.")));
        remarks
    }
}
