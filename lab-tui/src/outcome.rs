/// How a [`Step`](crate::Step) ended.
#[derive(Debug, Clone)]
#[must_use]
pub struct Outcome {
    pub(crate) passed: bool,
    pub(crate) text: String,
    pub(crate) trace: Option<String>,
}

impl Outcome {
    /// It went as the lesson says.
    pub fn passed(text: impl Into<String>) -> Self {
        Self { passed: true, text: text.into(), trace: None }
    }

    /// It did not.
    pub fn failed(text: impl Into<String>) -> Self {
        Self { passed: false, ..Self::passed(text) }
    }

    /// Opens the ladder of a trace, unless the step names another screen than Traffic.
    pub fn trace(self, trace: impl Into<String>) -> Self {
        Self { trace: Some(trace.into()), ..self }
    }
}
