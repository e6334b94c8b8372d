//! The record protection of TLS 1.2 and 1.3, for the AEAD suites. HTTP/2 allows no others (RFC 9113 9.2.2).

use aws_lc_rs::{aead, hmac};

const TAG: usize = 16;
const APPLICATION_DATA: u8 = 23;

#[derive(Clone, Copy)]
pub(super) struct Suite {
    pub(super) is_tls13: bool,
    cipher: &'static aead::Algorithm,
    hash: hmac::Algorithm,
}

impl Suite {
    pub(super) fn of(id: u16) -> Option<Self> {
        let (cipher, hash) = match id {
            0x1301 | 0x009c | 0x009e | 0xc02b | 0xc02f => (&aead::AES_128_GCM, hmac::HMAC_SHA256),
            0x1302 | 0x009d | 0x009f | 0xc02c | 0xc030 => (&aead::AES_256_GCM, hmac::HMAC_SHA384),
            0x1303 | 0xcca8..=0xccaa => (&aead::CHACHA20_POLY1305, hmac::HMAC_SHA256),
            _ => return None,
        };
        Some(Self { is_tls13: id >> 8 == 0x13, cipher, hash })
    }

    /// In TLS 1.2, GCM sends the last eight bytes of its nonce in each record (RFC 5288 3).
    fn explicit_nonce(self) -> usize {
        if self.is_tls13 || *self.cipher == aead::CHACHA20_POLY1305 { 0 } else { 8 }
    }

    /// HKDF-Expand-Label (RFC 8446 7.1), for no more than one block of output.
    fn expand(self, secret: &[u8], label: &str, length: usize) -> Vec<u8> {
        let info = [&[0, length as u8, 6 + label.len() as u8], &b"tls13 "[..], label.as_bytes(), &[0, 1]].concat();
        hmac::sign(&hmac::Key::new(self.hash, secret), &info).as_ref().iter().copied().take(length).collect()
    }

    /// The PRF of TLS 1.2 (RFC 5246 5).
    fn prf(self, secret: &[u8], seed: &[u8], length: usize) -> Vec<u8> {
        let key = hmac::Key::new(self.hash, secret);
        let mut chain = seed.to_vec();
        let mut output = Vec::new();
        while output.len() < length {
            chain = hmac::sign(&key, &chain).as_ref().to_vec();
            output.extend(hmac::sign(&key, &[&chain, seed].concat()).as_ref());
        }
        output
    }
}

/// What opens the records of one direction.
pub(super) struct RecordKey {
    suite: Suite,
    key: aead::LessSafeKey,
    iv: Vec<u8>,
    /// The traffic secret of TLS 1.3, from which the next is made.
    secret: Vec<u8>,
}

impl RecordKey {
    fn new(suite: Suite, key: &[u8], iv: &[u8], secret: &[u8]) -> Option<Self> {
        let key = aead::LessSafeKey::new(aead::UnboundKey::new(suite.cipher, key).ok()?);
        Some(Self { suite, key, iv: iv.to_vec(), secret: secret.to_vec() })
    }

    pub(super) fn tls13(suite: Suite, secret: &[u8]) -> Option<Self> {
        let key = suite.expand(secret, "key", suite.cipher.key_len());
        Self::new(suite, &key, &suite.expand(secret, "iv", aead::NONCE_LEN), secret)
    }

    /// The key after a KeyUpdate (RFC 8446 7.2).
    pub(super) fn updated(&self) -> Option<Self> {
        Self::tls13(self.suite, &self.suite.expand(&self.secret, "traffic upd", self.secret.len().min(64)))
    }

    /// RFC 5246 6.3: the key block is the client's key, the server's key, and their IVs in that order.
    pub(super) fn tls12(
        suite: Suite,
        master_secret: &[u8],
        client_random: [u8; 32],
        server_random: [u8; 32],
        is_client: bool,
    ) -> Option<Self> {
        let key_length = suite.cipher.key_len();
        let iv_length = aead::NONCE_LEN - suite.explicit_nonce();
        let seed = [&b"key expansion"[..], &server_random, &client_random].concat();
        let block = suite.prf(master_secret, &seed, 2 * (key_length + iv_length));
        let (keys, ivs) = block.split_at(2 * key_length);
        let place = usize::from(!is_client);
        Self::new(suite, keys.chunks(key_length).nth(place)?, ivs.chunks(iv_length).nth(place)?, &[])
    }

    /// The content type and the content of a record, if it is number `sequence` under this key.
    pub(super) fn open(&self, record: &[u8], sequence: u64) -> Option<(u8, Vec<u8>)> {
        let (header, fragment) = record.split_at_checked(5)?;
        let (explicit, sealed) = fragment.split_at_checked(self.suite.explicit_nonce())?;
        let length = sealed.len().checked_sub(TAG)?;
        let mut nonce = [&self.iv, explicit].concat();
        if explicit.is_empty() {
            nonce.iter_mut().skip(4).zip(sequence.to_be_bytes()).for_each(|(byte, number)| *byte ^= number);
        }
        let aad = match self.suite.is_tls13 {
            true => header.to_vec(),
            false => [&sequence.to_be_bytes(), &header[..3], &(length as u16).to_be_bytes()].concat(),
        };
        let mut content = sealed.to_vec();
        let nonce = aead::Nonce::try_assume_unique_for_key(&nonce).ok()?;
        self.key.open_in_place(nonce, aead::Aad::from(aad), &mut content).ok()?;
        content.truncate(length);
        if !self.suite.is_tls13 || header[0] != APPLICATION_DATA {
            return Some((header[0], content));
        }
        // TLS 1.3 hides the type behind the content, and may pad it with zeros.
        content.truncate(content.iter().rposition(|&byte| byte != 0)? + 1);
        Some((content.pop()?, content))
    }
}
