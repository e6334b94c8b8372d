use crate::ids::Priority;

/// What overload control tells the requests to one next hop apart by.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RequestClass<'a> {
    pub api: Option<&'a str>,
    pub far_end: FarEnd<&'a str>,
    pub priority: Priority,
}

impl RequestClass<'_> {
    /// The same request, as it concerns the next hop itself.
    pub(crate) fn to_next_hop(self) -> Self {
        Self { far_end: FarEnd::NextHop, ..self }
    }
}

/// Who serves a request in the end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FarEnd<S> {
    NextHop,
    /// The producer at this origin, beyond a proxy.
    Named(S),
    /// A producer that a proxy chooses in these networks, which are empty for the node's own.
    ChosenIn(S),
}

impl FarEnd<&str> {
    pub(crate) fn to_boxed(self) -> FarEnd<Box<str>> {
        match self {
            Self::NextHop => FarEnd::NextHop,
            Self::Named(origin) => FarEnd::Named(origin.into()),
            Self::ChosenIn(networks) => FarEnd::ChosenIn(networks.into()),
        }
    }
}

impl FarEnd<Box<str>> {
    pub(crate) fn as_deref(&self) -> FarEnd<&str> {
        match self {
            Self::NextHop => FarEnd::NextHop,
            Self::Named(origin) => FarEnd::Named(origin),
            Self::ChosenIn(networks) => FarEnd::ChosenIn(networks),
        }
    }
}
