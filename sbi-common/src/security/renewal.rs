//! The certificate that a node presents, which is replaced when it nears its end.
//!
//! The date is looked at whenever the certificate is about to be shown, not on a timer, so that the
//! first handshake after a jump of the clock already has the new one.

use std::{
    fmt,
    ops::Range,
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use rustls::{
    SignatureScheme,
    client::ResolvesClientCert,
    server::{ClientHello, ResolvesServerCert},
    sign::CertifiedKey,
};

use super::{SecurityError, unix_seconds};

/// A certificate is renewed this long before it expires, or for the last third of a shorter life.
const MARGIN_SECONDS: u64 = 30 * 24 * 3600;
const RETRY_INTERVAL: Duration = Duration::from_secs(10);

type Step<T> = Box<dyn Fn() -> Result<T, SecurityError> + Send + Sync>;

pub(super) struct Presented {
    current: ArcSwap<Dated>,
    /// Reads the certificate's file again.
    reload: Step<CertifiedKey>,
    /// Writes a new certificate to that file, if this process can.
    pub(super) reissue: OnceLock<Step<()>>,
    /// Held during a renewal, so that there is one at a time.
    last_failure: Mutex<Option<Instant>>,
    has_warned: Mutex<bool>,
}

struct Dated {
    certified: Arc<CertifiedKey>,
    /// The times at which it needs no renewal.
    good: Range<u64>,
}

impl Dated {
    fn new(certified: CertifiedKey) -> Self {
        let leaf = certified.cert.first().and_then(|leaf| x509_parser::parse_x509_certificate(leaf).ok());
        let good = leaf.map_or(0..u64::MAX, |(_, leaf)| {
            let start = u64::try_from(leaf.validity().not_before.timestamp()).unwrap_or_default();
            let end = u64::try_from(leaf.validity().not_after.timestamp()).unwrap_or_default();
            start..end - MARGIN_SECONDS.min(end.saturating_sub(start) / 3)
        });
        Self { certified: Arc::new(certified), good }
    }
}

impl Presented {
    pub(super) fn new(certified: CertifiedKey, reload: Step<CertifiedKey>) -> Self {
        Self {
            current: ArcSwap::from_pointee(Dated::new(certified)),
            reload,
            reissue: OnceLock::new(),
            last_failure: Mutex::new(None),
            has_warned: Mutex::new(false),
        }
    }

    pub(super) fn is_due(&self) -> bool {
        !self.current.load().good.contains(&unix_seconds())
    }

    pub(super) fn get(&self) -> Arc<CertifiedKey> {
        if self.is_due() {
            self.renew();
        }
        self.current.load().certified.clone()
    }

    fn renew(&self) {
        let mut last_failure = self.last_failure.lock();
        if !self.is_due() || last_failure.is_some_and(|failed| failed.elapsed() < RETRY_INTERVAL) {
            return;
        }
        let reissued = self.reissue.get().map_or(Ok(()), |reissue| reissue());
        let reloaded = reissued.and_then(|()| (self.reload)());
        let cause = match reloaded {
            Ok(certified) => {
                self.current.store(Arc::new(Dated::new(certified)));
                self.is_due().then(|| "its file has no newer one".to_owned())
            }
            Err(error) => Some(error.to_string()),
        };
        *last_failure = cause.is_some().then(Instant::now);
        let has_warned = std::mem::replace(&mut *self.has_warned.lock(), cause.is_some());
        match cause {
            None => tracing::info!(certificate = self.name(), "renewed a certificate"),
            Some(_) if has_warned => {}
            Some(cause) => tracing::warn!(certificate = self.name(), cause, "a certificate is due for renewal"),
        }
    }

    fn name(&self) -> Option<String> {
        super::PeerCertificate::parse(&self.current.load().certified.cert)?.fqdns.into_iter().next()
    }
}

impl fmt::Debug for Presented {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Presented").field(&self.name()).finish()
    }
}

impl ResolvesServerCert for Presented {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.get())
    }
}

impl ResolvesClientCert for Presented {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        Some(self.get())
    }

    fn has_certs(&self) -> bool {
        true
    }
}
