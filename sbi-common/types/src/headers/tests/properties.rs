use http::{HeaderMap, HeaderValue};
use proptest::{
    collection::vec,
    prelude::*,
    sample::{Index, select},
    test_runner::{Config, RngSeed, TestRunner},
};

use super::{examples::canonical, generate};
use crate::headers::*;

pub(super) fn runner(cases: u32) -> TestRunner {
    TestRunner::new(Config { cases, rng_seed: RngSeed::Fixed(29_500), failure_persistence: None, ..Config::default() })
}

#[test]
fn what_is_encoded_is_read_back_equal_and_without_departure() {
    for headers in generate::custom_headers().into_iter().chain(generate::standard_headers()) {
        let outcome = runner(100).run(&headers, |sample| match sample.fault {
            Some(fault) => Err(TestCaseError::fail(fault)),
            None => Ok(()),
        });
        outcome.unwrap();
    }
}

/// Either the value is refused at an offset within it, or it can be sent on and read again.
fn survives(name: &str, value: &str) {
    match explain(name, value) {
        Err(error) => assert!(value.is_char_boundary(error.offset), "{error}"),
        Ok(explanation) => {
            assert!(explanation.fields.iter().all(|field| !field.value.contains(char::is_control)));
            if let Some(sent) = catalog::reencode(name, value).map(Result::unwrap).filter(|sent| !sent.is_empty()) {
                HeaderValue::from_str(&sent).unwrap();
                explain(name, &sent).unwrap();
            }
        }
    }
}

#[test]
fn arbitrary_bytes_never_panic() {
    let names = [catalog::TITLES, &["3gpp-Sbi-Discovery-snssais"]].concat();
    let outcome = runner(300).run(&prop_oneof![vec(any::<u8>(), 0..40), vec(32..127_u8, 0..40)], |bytes| {
        names.iter().for_each(|name| survives(name, &String::from_utf8_lossy(&bytes)));
        if let Ok(value) = HeaderValue::from_bytes(&bytes) {
            let headers = HeaderMap::from_iter([(name::BINDING, value)]);
            prop_assert!(headers.typed::<Binding>().is_err());
        }
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn damaged_values_are_refused_or_can_be_sent_on() {
    let edit = (any::<Index>(), 0..6_usize, r#"[ ,;=:&%"\\{}()a0é-]{0,2}| & "#);
    let outcome = runner(6000).run(&(select(canonical()), vec(edit, 1..4)), |(line, edits)| {
        let (name, value) = line.split_once(": ").unwrap();
        let mut value: Vec<char> = value.chars().collect();
        for (at, removed, inserted) in edits {
            let at = at.index(value.len() + 1);
            value.splice(at..value.len().min(at + removed), inserted.chars());
        }
        survives(name, &String::from_iter(value));
        Ok(())
    });
    outcome.unwrap();
}
