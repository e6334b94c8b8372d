//! Where a path names its API.

/// The `/{apiName}/{apiVersion}` of a path (TS 29.501 4.4.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct ApiInPath<'a> {
    /// The API's name, which is the service name.
    pub name: &'a str,
    /// Its major version.
    pub version: u32,
    /// The length of the deployment prefix before it.
    pub offset: usize,
}

/// Finds the API that a path addresses: a hyphenated name followed by `v` and a number.
pub fn api_of(path: &str) -> Option<ApiInPath<'_>> {
    let mut segments = path.strip_prefix('/')?.split('/');
    let mut name = segments.next()?;
    let mut offset = 0;
    for segment in segments {
        let version = segment.strip_prefix('v').and_then(|digits| digits.parse().ok());
        if let Some(version) = version.filter(|_| name.contains('-')) {
            return Some(ApiInPath { name, version, offset });
        }
        offset += name.len() + 1;
        name = segment;
    }
    None
}
