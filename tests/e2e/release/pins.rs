//! Macros that use an item as a program would, so that the compiler notices when it changes.
//!
//! Each expands to functions that nothing calls, which are type-checked and never turned into code. Generic
//! parameters and bounds stand in square brackets, because a macro cannot match angle brackets.

/// The auto traits that a private field can take away unnoticed.
pub(super) trait Threadsafe: Send + Sync + Unpin {}

impl<T: Send + Sync + Unpin> Threadsafe for T {}

/// Each function takes these arguments and gives this result. `=> [T]` passes its type parameters by name.
macro_rules! functions {
    ($(
        $(#[$qualifier:ident])? $($path:ident)::+ $([$($generics:tt)*])? ($($name:ident: $type:ty),*)
        $(-> $output:ty)? $(where [$($bounds:tt)*])? $(=> [$($parameter:ident),*])?;
    )*) => {$(
        const _: () = {
            $($qualifier)? fn pinned<$($($generics)*)?>($($name: $type),*) $(-> $output)? where $($($bounds)*)? {
                $($path)::+ $(::<$($parameter),*>)? ($($name),*)
            }
        };
    )*};
}

/// Each constant, or variant without fields, has this type.
macro_rules! constants {
    ($($type:ty = $($value:path),+;)*) => {
        const _: () = {
            fn pinned() {
                $($(let _: $type = $value;)+)*
            }
        };
    };
}

/// Each type has these traits.
macro_rules! implements {
    ($($([$($generics:tt)*])? $($path:ident)::+ $(<$($argument:tt),*>)?: [$($bounds:tt)*];)*) => {$(
        const _: () = {
            fn pinned<$($($generics)*)?>(value: $($path)::+ $(<$($argument),*>)?) -> impl $($bounds)* {
                value
            }
        };
    )*};
}

/// A struct has at least these public fields.
macro_rules! fields {
    ($([$($generics:tt)*])? $($path:ident)::+ $(<$($argument:tt),*>)? { $($field:tt: $type:ty),* }) => {
        const _: () = {
            fn pinned<$($($generics)*)?>(value: $($path)::+ $(<$($argument),*>)?) {
                $(let _: *const $type = &raw const value.$field;)*
            }
        };
    };
}

/// Each struct or variant can be written out with these fields, so it cannot gain one.
macro_rules! literals {
    ($(
        $([$($generics:tt)*])? $name:ident $(<$($argument:tt),*>)? = $($path:ident)::+ { $($field:ident: $type:ty),* }
    )*) => {$(
        const _: () = {
            fn pinned<$($($generics)*)?>($($field: $type),*) -> $name $(<$($argument),*>)? {
                $($path)::+ { $($field),* }
            }
        };
    )*};
}

/// An enum can be matched with no wildcard, so it cannot gain a variant.
macro_rules! exhaustive {
    ($enum:ident: $($variant:ident),*) => {
        const _: () = {
            fn pinned(value: $enum) {
                match value {
                    $($enum::$variant { .. } => (),)*
                }
            }
        };
    };
}

/// Each pair of paths names one type.
macro_rules! same_type {
    ($($alias:ty = $type:ty;)*) => {$(
        const _: fn($alias) -> $type = |value| value;
    )*};
}
