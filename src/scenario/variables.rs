//! `$name` and `${name}` in a step's texts.

use std::collections::BTreeMap;

use super::file::Step;
use crate::files::unknown;

#[derive(Debug, Clone, Default)]
pub(super) struct Variables(BTreeMap<String, String>);

impl Variables {
    pub(super) fn set(&mut self, name: &str, value: impl Into<String>) {
        self.0.insert(name.to_owned(), value.into());
    }

    /// Gives `${home-udm1.fqdn}` and its like.
    pub(super) fn add_node(&mut self, name: &str, fqdn: &str, instance_id: &str, api_root: &str) {
        for (fact, value) in [("fqdn", fqdn), ("instance-id", instance_id), ("api-root", api_root)] {
            self.set(&format!("{name}.{fact}"), value);
        }
    }

    pub(super) fn api_root(&self, node: &str) -> Option<String> {
        self.0.get(&format!("{node}.api-root")).cloned()
    }

    /// The step with every variable replaced by its value.
    pub(super) fn resolve(&self, step: &Step) -> Result<Step, String> {
        let mut step = step.clone();
        for text in step.texts() {
            *text = self.expand(text)?;
        }
        Ok(step)
    }

    /// The step with the variables that are known so far replaced, to show it.
    pub(super) fn preview(&self, step: &Step) -> Step {
        let mut step = step.clone();
        for text in step.texts() {
            *text = self.expand(text).unwrap_or_else(|_| text.clone());
        }
        step
    }

    fn expand(&self, mut rest: &str) -> Result<String, String> {
        let mut text = String::new();
        while let Some((before, after)) = rest.split_once('$') {
            text += before;
            let name;
            (name, rest) = match after.strip_prefix('{') {
                Some(inner) => inner.split_once('}').ok_or("a `${` is not closed")?,
                None if after.starts_with(|c: char| c.is_ascii_alphabetic()) => {
                    after.split_at(after.find(|c| !is_in_name(c)).unwrap_or(after.len()))
                }
                None => {
                    text.push('$');
                    rest = after.strip_prefix('$').unwrap_or(after);
                    continue;
                }
            };
            text += self.0.get(name).ok_or_else(|| {
                let of_its_kind = self.0.keys().filter(|known| known.contains('.') == name.contains('.'));
                format!("{} (write $$ for a dollar sign)", unknown("variable", name, of_its_kind.map(String::as_str)))
            })?;
        }
        Ok(text + rest)
    }
}

fn is_in_name(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

pub(super) fn check_name(name: &str) -> Result<(), String> {
    match name.starts_with(|c: char| c.is_ascii_alphabetic()) && name.chars().all(is_in_name) {
        true => Ok(()),
        false => Err(format!("{name:?} cannot name a variable: use a letter, then letters, digits and _")),
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn a_value_is_put_in_once_and_other_dollars_stay() {
        let mut variables = Variables::default();
        variables.set("ue", "$x");
        assert_eq!(variables.expand("/$ue/${ue}s ^a$ $$ue $1").unwrap(), "/$x/$xs ^a$ $ue $1");
        assert!(variables.expand("$uee").unwrap_err().contains("did you mean `ue`?"));
        assert!(variables.expand("${ue").unwrap_err().contains("not closed"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_text_survives_with_its_dollars_doubled(text in "[a$é{}_ ]{0,12}") {
            Variables::default().expand(&text).ok();
            prop_assert_eq!(Variables::default().expand(&text.replace('$', "$$")), Ok(text));
        }
    }
}
