//! Each built-in task, solved rightly and wrongly on a real lab.

use super::{fixture::Fixture, *};

/// For each task, a plausible answer that is wrong, and what the student is then told.
const WRONG_ANSWERS: [(&str, &str, &str); 9] = [
    ("task-refused-roamer", "subscriber: {supi: $ue, set: {enabled: true}}", "ROAMING_NOT_ALLOWED"),
    ("task-broken-path", "fault: {node: home-udm*, do: clear}", "50"),
    ("task-slow-registration", "fault: {node: home-scp, do: clear}", "504"),
    ("task-bad-producer", "fault: {node: home-udm2, do: crash}", "is REGISTERED"),
    ("task-move-session", "fault: {node: $smf, delay: 100ms}", "the first is home-scp > home-smf"),
    ("task-stale-registry", "fault: {node: home-udm1, do: stop}", "is absent"),
    ("task-tampering", "fault: {node: ipx1, tamper: alter}", "40"),
    ("task-priority-user", "subscriber: {supi: $ue, set: {ambr-mbps: 999}}", "priority is 22"),
    ("task-emergency", "traffic: {rate: 0}", "UEs"),
];

/// Plays a task with its own answer or with another. Gives what its check found wanting.
async fn attempt(name: &str, answer: Option<&str>) -> Option<String> {
    let scenario = Scenario::of_text(name, built_in(name).unwrap()).unwrap();
    let answer: Option<Step> = answer.map(|text| Document::new("answer", Path::new(""), text).parse().unwrap());
    let mut fixture = Fixture::open(&scenario, &LabMode::private()).await.unwrap();
    let (check, earlier) = scenario.steps().split_last().unwrap();
    assert!(earlier.last().unwrap().task.is_some(), "{name} does not end with a task and its check");
    for step in earlier {
        let step = answer.as_ref().filter(|_| step.task.is_some()).unwrap_or(step);
        assert_eq!(fixture.player.play(step, |_| {}).await.unwrap().unmet, [], "{name}");
    }
    let checked = fixture.player.play(check, |_| {}).await.unwrap();
    fixture.close().await;
    checked.unmet.into_iter().next().map(|unmet| unmet.actual)
}

#[tokio::test(flavor = "multi_thread")]
async fn every_task_takes_its_right_answer() {
    for (name, _) in TASKS {
        assert_eq!(attempt(name, None).await, None, "{name}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_task_refuses_a_wrong_answer() {
    assert!(TASKS.iter().map(|(name, _)| name).eq(WRONG_ANSWERS.iter().map(|(name, ..)| name)));
    for (name, answer, complaint) in WRONG_ANSWERS {
        let told = attempt(name, Some(answer)).await;
        assert!(told.as_ref().is_some_and(|told| told.contains(complaint)), "{name}: {told:?}");
    }
}

#[test]
fn a_question_or_task_that_cannot_be_played_is_refused() {
    for (step, cause) in [
        ("{traffic: {rate: 1}, ask: {question: q, choices: [x, y], answer: c}}", "its answer is the letter of one"),
        ("{say: s, ask: {question: q, choices: [x, y], answer: a}}", "a step that the lab does"),
        ("{say: s, task: {}}", "an action that solves it"),
        ("{say: s, task: {}, traffic: {rate: 1}}", "the step after a task checks it"),
    ] {
        let error = Scenario::of_text("s", &format!("steps:\n  - traffic: {{rate: 0}}\n  - {step}\n")).unwrap_err();
        assert!(error.to_string().starts_with("s:3: ") && error.to_string().contains(cause), "{error}");
    }
}
