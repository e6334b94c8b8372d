/// A struct expression for a `#[non_exhaustive]` type, which Rust allows only in the type's own
/// crate. Fields that are not named come from the base after `..`, or else from `Default`. The base
/// is evaluated first.
///
/// ```
/// use sbi_types::{admin::Link, build};
///
/// let requests = 3;
/// let link = build!(Link { to: "udm1".into(), requests });
/// let failing = build!(Link { errors: 1, ..link });
/// assert_eq!((failing.requests, failing.errors), (3, 1));
/// ```
#[macro_export]
macro_rules! build {
    (@value $field:ident) => { $field };
    (@value $field:ident $value:expr) => { $value };
    ($type:ident { $($field:ident $(: $value:expr)?),+ $(,)? }) => {
        $crate::build!($type { $($field $(: $value)?,)+ ..$type::default() })
    };
    ($type:ident { $($field:ident $(: $value:expr)?,)+ ..$base:expr }) => {{
        let mut built: $type = $base;
        $(built.$field = $crate::build!(@value $field $($value)?);)+
        built
    }};
}
