use http::Method;

use crate::features::SupportedFeatures;

/// One API that an NF offers, and so one service in its NF profile.
#[derive(Debug, Clone)]
pub struct Api {
    name: String,
    pub(crate) full_version: String,
    pub(crate) major: u32,
    pub(crate) features: SupportedFeatures,
    pub(crate) is_open: bool,
    pub(crate) is_standard: bool,
    operations: Vec<(Method, String, String)>,
}

impl Api {
    /// From its name and full version, as in `Api::new("nudm-sdm", "2.3.0")`. The first number is
    /// the version in its URIs.
    pub fn new(name: impl Into<String>, full_version: impl Into<String>) -> Self {
        let full_version = full_version.into();
        let major = full_version.split('.').next().and_then(|major| major.parse().ok()).unwrap_or(1);
        Self {
            name: name.into(),
            full_version,
            major,
            features: SupportedFeatures::default(),
            is_open: false,
            is_standard: false,
            operations: Vec::new(),
        }
    }

    /// The optional features that it supports (6.6.2).
    #[must_use]
    pub fn features(self, features: SupportedFeatures) -> Self {
        Self { features, ..self }
    }

    /// Asks for no access token, even at a node that checks them.
    #[must_use]
    pub fn open(self) -> Self {
        Self { is_open: true, ..self }
    }

    /// Holds requests to 3GPP's definition of the API. A method that none of its resources takes gets
    /// 501 (5.2.7.2), and an unsafe request with a query parameter that its operation lacks gets 400 (5.2.9).
    #[must_use]
    pub fn standard(self) -> Self {
        Self { is_standard: true, ..self }
    }

    /// Makes one operation demand a scope of its own beside the service's (6.7.3). `route` is as in
    /// the API's router, such as `/{supi}/am-data`.
    #[must_use]
    pub fn operation(mut self, method: Method, route: impl Into<String>, scope: impl Into<String>) -> Self {
        self.operations.push((method, route.into(), scope.into()));
        self
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The operation scope that a request needs; `path` is below the API's version.
    pub(crate) fn operation_scope(&self, method: &Method, path: &str) -> Option<&str> {
        let fits = |route: &str| {
            route.split('/').count() == path.split('/').count()
                && route
                    .split('/')
                    .zip(path.split('/'))
                    .all(|(pattern, given)| pattern == given || pattern.starts_with('{'))
        };
        self.operations
            .iter()
            .find(|(wanted, route, _)| wanted == method && fits(route))
            .map(|(.., scope)| scope.as_str())
    }
}
