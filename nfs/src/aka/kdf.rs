//! The derivations of TS 33.501 annex A. Each binds its result to the serving network's name, so that what was
//! made for one network is of no use in another.

use aws_lc_rs::{digest, hmac};
use sbi_common::ids::PlmnId;

use super::hex::{Hex, octets};

/// TS 24.501 9.12.1.
pub(crate) fn serving_network_name(plmn: PlmnId) -> String {
    format!("5G:mnc{:0>3}.mcc{}.3gppnetwork.org", plmn.mnc(), plmn.mcc())
}

/// Whether a text is the name of some PLMN.
pub(crate) fn is_serving_network_name(name: &str) -> bool {
    let plmn = name.strip_prefix("5G:").and_then(|domain| PlmnId::of_host(&format!("5gc.{domain}")));
    plmn.is_some_and(|plmn| serving_network_name(plmn) == name)
}

/// TS 33.220 B.2: each parameter is followed by its length.
fn derive(key: &[u8], function: u8, parameters: &[&[u8]]) -> [u8; 32] {
    let mut context = hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, key));
    context.update(&[function]);
    for parameter in parameters {
        context.update(parameter);
        context.update(&(parameter.len() as u16).to_be_bytes());
    }
    octets(context.sign().as_ref(), 0)
}

/// A.2.
pub(super) fn k_ausf(ck_ik: &[u8], network: &str, concealed_sqn: &[u8]) -> Hex<32> {
    Hex(derive(ck_ik, 0x6a, &[network.as_bytes(), concealed_sqn]))
}

/// A.4: RES*, and XRES* alike.
pub(super) fn res_star(ck_ik: &[u8], network: &str, rand: Hex<16>, res: &[u8]) -> Hex<16> {
    Hex(octets(&derive(ck_ik, 0x6b, &[network.as_bytes(), &rand.0, res]), 16))
}

/// A.5: HRES*, and HXRES* alike. With it a serving network can check an answer that it could not give.
pub(crate) fn hres_star(rand: Hex<16>, res_star: Hex<16>) -> Hex<16> {
    Hex(octets(digest::digest(&digest::SHA256, &[rand.0, res_star.0].concat()).as_ref(), 16))
}

/// A.6: the anchor key.
pub(crate) fn k_seaf(k_ausf: Hex<32>, network: &str) -> Hex<32> {
    Hex(derive(&k_ausf.0, 0x6c, &[network.as_bytes()]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_serving_network_name_has_one_spelling() {
        assert_eq!(serving_network_name("999-70".parse().unwrap()), "5G:mnc070.mcc999.3gppnetwork.org");
        assert!(is_serving_network_name("5G:mnc070.mcc999.3gppnetwork.org"));
        for name in ["", "5G:NSWO", "5G:mnc70.mcc999.3gppnetwork.org", "5G:x.mnc070.mcc999.3gppnetwork.org"] {
            assert!(!is_serving_network_name(name), "{name}");
        }
    }
}
