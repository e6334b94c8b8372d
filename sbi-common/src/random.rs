use parking_lot::Mutex;

/// A node's source of random choices.
pub(crate) struct Random(Mutex<fastrand::Rng>);

impl Random {
    /// With a seed the choices repeat. The name keeps nodes that share a seed from choosing alike.
    pub(crate) fn new(seed: Option<u64>, node_name: &str) -> Self {
        let salt = node_name.bytes().fold(0, |hash: u64, byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
        Self(seed.map_or_else(fastrand::Rng::new, |seed| fastrand::Rng::with_seed(seed ^ salt)).into())
    }

    pub(crate) fn below(&self, bound: u64) -> u64 {
        self.0.lock().u64(..bound.max(1))
    }

    pub(crate) fn fork(&self) -> fastrand::Rng {
        self.0.lock().fork()
    }
}
