//! Runs a suite's cases, one at a time so that none disturbs another.

use std::time::Instant;

use futures_util::future::LocalBoxFuture;
use tokio_util::sync::CancellationToken;

use crate::{
    case::Case,
    error::Error,
    exchange::{Stop, skip},
    options::{Options, Role},
    report::{CaseReport, Outcome, Report},
    session::{Run, Session},
    suites,
};

/// A node that lets this many cases time out in a row has stopped answering.
const MAX_TIMEOUTS: usize = 8;

/// The cases of a suite, each reported as skipped.
pub fn list(role: Role) -> Vec<CaseReport> {
    suites::cases(role).iter().map(|case| CaseReport::new(case, skip("not run"))).collect()
}

/// Checks a node. `progress` hears of each case that has run, with the number done and the number in
/// all. After `stop` the remaining cases are skipped, but what was registered is still removed.
pub fn check<'a>(
    options: Options,
    stop: CancellationToken,
    mut progress: impl FnMut(&CaseReport, usize, usize) + 'a,
) -> LocalBoxFuture<'a, Result<Report, Error>> {
    Box::pin(async move {
        let started = Instant::now();
        let cases = selected(&options)?;
        let mut report = Report::new(options.role, format!("{}{}", options.target.root, options.path));
        let session = Session::open(options).await?;
        suites::ensure_harmless(&session).await?;
        let mut timeouts = 0;
        for (done, case) in cases.iter().enumerate() {
            let case_started = Instant::now();
            let run = Run::new(&session);
            let verdict = match timeouts {
                MAX_TIMEOUTS.. => skip("the node has stopped answering"),
                _ => stop.run_until_cancelled((case.test)(&run)).await.unwrap_or_else(|| skip("interrupted")),
            };
            let has_timed_out = verdict.is_err() && case_started.elapsed() >= session.options.timeout;
            timeouts = if has_timed_out || timeouts >= MAX_TIMEOUTS { timeouts + 1 } else { 0 };
            if let (Err(Stop::Skipped(reason)), true) = (&verdict, suites::is_essential(case)) {
                report.inconclusive = Some(format!("{} could not run: {reason}", case.id));
            }
            report.left_behind.extend(run.clean_up().await);
            let mut result = CaseReport::new(case, verdict);
            result.advice = run.advice.take();
            result.seconds = case_started.elapsed().as_secs_f64();
            progress(&result, done + 1, cases.len());
            report.add(result);
        }
        if stop.is_cancelled() {
            report.inconclusive = Some("it was interrupted".to_owned());
        } else if timeouts >= MAX_TIMEOUTS || session.client.connect().await.is_err() {
            report.inconclusive = Some("the node stopped answering during the check".to_owned());
        } else if report.cases.iter().all(|case| case.outcome == Outcome::Skipped) {
            report.inconclusive = Some("every case was skipped".to_owned());
        }
        report.seconds = started.elapsed().as_secs_f64();
        Ok(report)
    })
}

fn selected(options: &Options) -> Result<Vec<Case>, Error> {
    let mut cases = suites::cases(options.role);
    let mut names = options.only.iter().chain(&options.skip);
    if let Some(unknown) = names.find(|name| !cases.iter().any(|case| case.is_named(name))) {
        let role = options.role;
        return Err(Error::Input(format!("no case or group is called {unknown}; see sbilab check {role} --list")));
    }
    let is_among = |case: &Case, names: &[String]| names.iter().any(|name| case.is_named(name));
    cases.retain(|case| (options.only.is_empty() || is_among(case, &options.only)) && !is_among(case, &options.skip));
    Ok(cases)
}
