use futures_util::future::LocalBoxFuture;

use crate::{exchange::Verdict, session::Run};

/// One requirement, and the test of it. Only a "shall" may make a case fail.
#[derive(Clone, Copy)]
pub(crate) struct Case {
    /// Its group, a full stop, and its name.
    pub(crate) id: &'static str,
    pub(crate) clause: &'static str,
    pub(crate) title: &'static str,
    pub(crate) test: for<'a> fn(&'a Run<'a>) -> LocalBoxFuture<'a, Verdict>,
}

impl Case {
    /// Whether `name` is its id or its group.
    pub(crate) fn is_named(&self, name: &str) -> bool {
        self.id == name || self.id.split_once('.').is_some_and(|(group, _)| group == name)
    }
}

/// A [`Case`] from its id, clause, title and test.
macro_rules! case {
    ($id:literal, $clause:expr, $title:literal, async |$run:ident| $test:expr) => {
        $crate::case::Case {
            id: $id,
            clause: $clause,
            title: $title,
            test: |$run| {
                Box::pin(async move {
                    let verdict: $crate::exchange::Verdict = $test;
                    verdict
                })
            },
        }
    };
}

pub(crate) use case;
