//! The N32-f key hierarchy and its nonces (TS 33.501 13.2.4.4.1).

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use aws_lc_rs::{
    aead::{AES_128_GCM, AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, Tag, UnboundKey},
    error::Unspecified,
    hkdf,
};

use crate::policy::Suite;

/// The TLS exporter label of the master key.
pub(crate) const MASTER_LABEL: &[u8] = b"EXPORTER_3GPP_N32_MASTER";
/// The length of the master key.
pub(crate) const MASTER_LEN: usize = 64;

const SALT_LEN: usize = 8;

/// N32-KDF, with SHA-256 as the hash and the context id as its 16 characters.
pub(super) fn derive(master: &[u8], context_id: &str, label: &str, out: &mut [u8]) -> Result<(), Unspecified> {
    struct Length(usize);

    impl hkdf::KeyType for Length {
        fn len(&self) -> usize {
            self.0
        }
    }

    if master.len() != MASTER_LEN {
        return Err(Unspecified);
    }
    let info = [b"N32", context_id.as_bytes(), label.as_bytes()];
    hkdf::Prk::new_less_safe(hkdf::HKDF_SHA256, master).expand(&info, Length(out.len()))?.fill(out)
}

/// The key and IV salt of one of a context's four flows, such as `parallel_request`.
pub(super) struct FlowKey {
    key: LessSafeKey,
    salt: [u8; SALT_LEN],
}

impl FlowKey {
    pub(super) fn derive(master: &[u8], context_id: &str, flow: &str, suite: Suite) -> Result<Self, Unspecified> {
        let algorithm = match suite {
            Suite::A128Gcm => &AES_128_GCM,
            Suite::A256Gcm => &AES_256_GCM,
        };
        let mut key = vec![0; algorithm.key_len()];
        let mut salt = [0; SALT_LEN];
        derive(master, context_id, &format!("{flow}_key"), &mut key)?;
        derive(master, context_id, &format!("{flow}_iv_salt"), &mut salt)?;
        Ok(Self { key: LessSafeKey::new(UnboundKey::new(algorithm, &key)?), salt })
    }

    /// Verifies and decrypts `data`, which ends with the tag. Gives the sequence number.
    pub(super) fn open(&self, nonce: &[u8], aad: &[u8], data: &mut Vec<u8>) -> Result<u32, Unspecified> {
        let sequence = nonce.strip_prefix(&self.salt).ok_or(Unspecified)?.try_into().map_err(|_| Unspecified)?;
        let length = self.key.open_in_place(Nonce::try_assume_unique_for_key(nonce)?, Aad::from(aad), data)?.len();
        data.truncate(length);
        Ok(u32::from_be_bytes(sequence))
    }
}

/// The next sequence numbers of our two sending keys. Contexts that have the same keys must share them.
#[derive(Clone, Default)]
pub(crate) struct Sequences {
    pub(super) requests: Arc<AtomicU64>,
    pub(super) responses: Arc<AtomicU64>,
}

/// A key for sending. It alone makes nonces, and stops rather than make one twice.
pub(super) struct Sealer {
    key: FlowKey,
    /// Wider than a sequence number, so that it cannot wrap.
    next: Arc<AtomicU64>,
}

impl Sealer {
    pub(super) fn new(key: FlowKey, next: Arc<AtomicU64>) -> Self {
        Self { key, next }
    }

    pub(super) fn used(&self) -> u64 {
        self.next.load(Ordering::Relaxed)
    }

    /// Encrypts `data` in place. Gives nothing once the sequence numbers are spent.
    pub(super) fn seal(&self, aad: &[u8], data: &mut [u8]) -> Option<([u8; NONCE_LEN], Tag)> {
        let sequence = u32::try_from(self.next.fetch_add(1, Ordering::Relaxed)).ok()?;
        let mut nonce = [0; NONCE_LEN];
        nonce[..SALT_LEN].copy_from_slice(&self.key.salt);
        nonce[SALT_LEN..].copy_from_slice(&sequence.to_be_bytes());
        let tag = self.key.key.seal_in_place_separate_tag(Nonce::assume_unique_for_key(nonce), Aad::from(aad), data);
        Some((nonce, tag.ok()?))
    }
}

#[cfg(test)]
mod tests {
    use aws_lc_rs::hmac;

    use super::*;

    const MASTER: [u8; MASTER_LEN] = [7; MASTER_LEN];
    const ID: &str = "0123456789abcdef";

    fn key(flow: &str) -> FlowKey {
        FlowKey::derive(&MASTER, ID, flow, Suite::A128Gcm).unwrap()
    }

    #[test]
    fn the_kdf_is_hkdf_expand_with_no_extract_step() {
        let mut derived = [0; 32];
        derive(&MASTER, ID, "reverse_request_key", &mut derived).unwrap();
        let first_block = b"N320123456789abcdefreverse_request_key\x01";
        assert_eq!(derived, hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &MASTER), first_block).as_ref());
    }

    #[test]
    fn a_nonce_is_the_salt_and_a_big_endian_count_from_zero() {
        let sealer = Sealer::new(key("parallel_request"), Arc::default());
        for count in 0..3 {
            let (nonce, _) = sealer.seal(b"", &mut []).unwrap();
            assert_eq!((&nonce[..8], &nonce[8..]), (&sealer.key.salt[..], &[0, 0, 0, count][..]));
        }
    }

    #[test]
    fn sealing_stops_for_good_after_the_last_sequence_number() {
        let sealer = Sealer { key: key("parallel_request"), next: AtomicU64::new(u32::MAX.into()).into() };
        assert_eq!(sealer.seal(b"", &mut []).unwrap().0[8..], [255; 4]);
        assert!(sealer.seal(b"", &mut []).is_none());
        assert!(sealer.seal(b"", &mut []).is_none());
    }

    #[test]
    fn only_the_same_flow_and_associated_data_open_a_message() {
        let mut data = b"secret".to_vec();
        let (nonce, tag) = Sealer::new(key("parallel_request"), Arc::default()).seal(b"aad", &mut data).unwrap();
        data.extend(tag.as_ref());
        assert!(key("reverse_request").open(&nonce, b"aad", &mut data.clone()).is_err());
        assert!(key("parallel_request").open(&nonce, b"other", &mut data.clone()).is_err());
        assert_eq!(key("parallel_request").open(&nonce, b"aad", &mut data), Ok(0));
        assert_eq!(data, b"secret");
    }
}
