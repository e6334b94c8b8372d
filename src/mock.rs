//! A node that registers as any type of NF and answers from rules in the lab file.

use std::{
    collections::BTreeSet,
    fmt,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use http::{
    HeaderName, HeaderValue, StatusCode,
    header::{CONTENT_LENGTH, CONTENT_TYPE},
};
use percent_encoding::percent_decode_str;
use sbi_common::{
    Cause, Node, Problem, Request, Response, StartError, call,
    flow::{Message, Reason},
    message::{self, api_of},
    server::{Api, Handler, Services},
};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::{
    files::{Json, Named, Period, Scalar, Text, unknown},
    matching::{Equals, METHODS, MessageCheck, Pattern, quoted},
};

/// A request that a mock answers, and the answer. In `headers` and `body`, `{name}` stands for that
/// variable of the path, `{api-root}` for the mock's apiRoot and `{id}` for a number that is new each time.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Rule {
    /// The request's method; by default any.
    method: Option<Text<String>>,
    /// The request's path, from the service's name on. `{name}` matches one segment, and a final `*` the rest.
    path: String,
    /// Query parameters that the request must have.
    #[serde(default)]
    query: Named<Text<String>>,
    /// Further conditions on the request, written as a scenario's are.
    #[serde(default)]
    when: When,
    /// The answer's status; by default that of `cause`, or 200 with a body and 204 without.
    status: Option<u16>,
    /// Makes the answer a ProblemDetails with this cause.
    cause: Option<String>,
    /// The answer's headers.
    #[serde(default)]
    headers: Named<Text<String>>,
    /// The answer's JSON body.
    body: Option<Json>,
    /// How long to wait before answering.
    delay: Option<Period>,
}

/// Conditions on a request's query, headers and body.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct When {
    /// Query parameters, by name.
    #[schemars(with = "Named<Scalar>")]
    query: Named<Text<Pattern>>,
    /// Headers, by name.
    #[schemars(with = "Named<Scalar>")]
    headers: Named<Text<Pattern>>,
    /// Values in the body, or in the JSON part of a multipart body, by JSON pointer.
    #[schemars(with = "Named<Scalar>")]
    json: Named<Text<Pattern>>,
    /// The whole body, as text.
    body: Option<Text<Pattern>>,
    /// The whole JSON body, or whole values by JSON pointer. Types count: "3" is not 3.
    equals: Option<Equals>,
}

impl When {
    fn of_message(&self) -> MessageCheck {
        let Self { headers, json, body, equals, .. } = self.clone();
        MessageCheck { headers, json, body, equals }
    }

    /// What a request has in place of the first condition that it does not meet.
    fn mismatch(&self, query: &str, message: &Message) -> Option<String> {
        let of_query = self.query.iter().find_map(|(name, Text(pattern))| {
            let given = form_urlencoded::parse(query.as_bytes()).filter(|(given, _)| given == name);
            let values: Vec<String> = given.map(|(_, value)| value.into_owned()).collect();
            (!pattern.holds(&values)).then(|| format!("query parameter {name} is {}", quoted(&values)))
        });
        of_query.or_else(|| self.of_message().mismatch(message))
    }
}

type Variables = Vec<(String, String)>;

impl Rule {
    pub(crate) fn path(&self) -> &str {
        &self.path
    }

    /// Says what keeps the rule from ever working, if anything does.
    pub(crate) fn check(&self) -> Result<(), String> {
        if api_of(&self.path).is_none_or(|api| api.offset > 0 || api.name.contains(['{', '*'])) {
            return Err(format!(
                "the path {:?} must start with a service and version, as in /npcf-am-policy-control/v1",
                self.path
            ));
        }
        if self.path.contains('?') || self.path.trim_end_matches("/*").contains('*') {
            return Err("a path has no query (use `query`), and a * only as its last segment".to_owned());
        }
        if let Some(Text(method)) =
            self.method.as_ref().filter(|Text(method)| !METHODS.contains(&method.to_uppercase().as_str()))
        {
            return Err(unknown("method", method, METHODS));
        }
        self.when.of_message().parts().try_for_each(|(part, _)| part.check())?;
        let is_header =
            |name: &str, value: &str| name.parse::<HeaderName>().is_ok() && value.parse::<HeaderValue>().is_ok();
        if let Some((name, _)) = self.headers.iter().find(|(name, Text(value))| !is_header(name, value)) {
            return Err(format!("the header {name:?} cannot be sent"));
        }
        // RFC 9113 8.2.2.
        let is_for_http1 = |name: &str| {
            let forbidden = ["connection", "keep-alive", "proxy-connection", "te", "transfer-encoding", "upgrade"];
            forbidden.iter().any(|known| known.eq_ignore_ascii_case(name))
        };
        if let Some((name, _)) = self.headers.iter().find(|(name, _)| is_for_http1(name)) {
            return Err(format!("HTTP/2 forbids the header {name:?}"));
        }
        match (self.status().map(|status| status.as_u16()), &self.cause, &self.body) {
            (_, Some(_), Some(_)) => Err("give a `cause` or a `body`, not both".to_owned()),
            (None | Some(..400), Some(cause), _) => Err(format!("the cause {cause} needs a `status` from 400 to 599")),
            (Some(status @ (204 | 304)), _, Some(_)) => Err(format!("a {status} has no body")),
            (Some(200..600), ..) => Ok(()),
            _ => Err("a status is from 200 to 599".to_owned()),
        }
    }

    /// Whether it is for requests with this method and path, whatever their query.
    pub(crate) fn is_for(&self, method: &str, path: &str) -> bool {
        let any_query = Self { query: Named::default(), ..self.clone() };
        self.method.as_ref().is_none_or(|Text(own)| own.eq_ignore_ascii_case(method))
            && any_query.fit(path, "").is_some()
    }

    fn status(&self) -> Option<StatusCode> {
        match (self.status, &self.cause, &self.body) {
            (Some(status), ..) => StatusCode::from_u16(status).ok(),
            (None, Some(cause), _) => Cause::named(cause).map(Cause::status),
            (None, None, Some(_)) => Some(StatusCode::OK),
            (None, None, None) => Some(StatusCode::NO_CONTENT),
        }
    }

    /// The values of the path's variables, if the path and query fit.
    fn fit(&self, path: &str, query: &str) -> Option<Variables> {
        let mut variables = Variables::new();
        let mut given = path.split('/');
        for expected in self.path.split('/').take_while(|expected| *expected != "*") {
            let segment = percent_decode_str(given.next()?).decode_utf8_lossy();
            match expected.strip_prefix('{').and_then(|name| name.strip_suffix('}')) {
                Some(name) if !segment.is_empty() => variables.push((name.to_owned(), segment.into_owned())),
                None if expected == segment => {}
                _ => return None,
            }
        }
        let has = |name: &str, value: &str| {
            form_urlencoded::parse(query.as_bytes()).any(|pair| pair == (name.into(), value.into()))
        };
        let is_whole = given.next().is_none() || self.path.ends_with("/*");
        (is_whole && self.query.iter().all(|(name, Text(value))| has(name, value))).then_some(variables)
    }

    fn answer(&self, variables: &Variables) -> Response {
        let status = self.status().unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response = match (&self.cause, &self.body) {
            (Some(cause), _) => {
                Problem::of_status(status, "the mock's rule says so").with("cause", cause.as_str()).into()
            }
            (None, Some(Json(body))) => message::json(status, &fill_json(body, variables)),
            (None, None) => message::empty(status),
        };
        if self.body.is_some() && status.as_u16() >= 400 {
            response.headers_mut().insert(CONTENT_TYPE, message::PROBLEM_JSON);
        }
        for (name, Text(value)) in self.headers.iter() {
            // A variable may hold what no header can.
            if let (Ok(name), Ok(value)) = (name.parse::<HeaderName>(), fill(value, variables).parse()) {
                response.headers_mut().insert(name, value);
            }
        }
        // One copied from another server's answer would not fit this body, and so break the stream.
        response.headers_mut().remove(CONTENT_LENGTH);
        response
    }
}

/// One pass, so that what a request supplies is never itself filled in.
fn fill(template: &str, variables: &Variables) -> String {
    let mut pieces = template.split('{');
    let mut text = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let known = piece.split_once('}').and_then(|(name, rest)| {
            variables.iter().find(|(known, _)| known == name).map(|(_, value)| [value.as_str(), rest])
        });
        text.extend(known.unwrap_or(["{", piece]));
    }
    text
}

fn fill_json(template: &Value, variables: &Variables) -> Value {
    match template {
        Value::String(text) => fill(text, variables).into(),
        Value::Array(items) => items.iter().map(|item| fill_json(item, variables)).collect(),
        Value::Object(fields) => {
            fields.iter().map(|(name, value)| (fill(name, variables), fill_json(value, variables))).collect()
        }
        other => other.clone(),
    }
}

/// Which rule answered, counting from 1.
struct Answered(usize);

impl fmt::Display for Answered {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "answered from rule {}", self.0)
    }
}

impl Reason for Answered {
    fn code(&self) -> &'static str {
        "mocked"
    }

    fn clause(&self) -> &'static str {
        "lab file"
    }
}

#[derive(Clone)]
struct Mock {
    rules: Arc<[Rule]>,
    api_root: String,
    answered: Arc<AtomicU64>,
}

impl Handler for Mock {
    async fn handle(&self, request: &Request) -> Response {
        let path = request.uri().path();
        let path = &path[api_of(path).map_or(0, |api| api.offset)..];
        let query = request.uri().query().unwrap_or_default();
        let text = |value: &HeaderValue| String::from_utf8_lossy(value.as_bytes()).into_owned();
        let headers = request.headers().iter().map(|(name, value)| (name.to_string(), text(value)));
        let message = Message::new(headers.collect(), request.body().clone());
        let mut allowed = BTreeSet::new();
        let mut near_miss = None;
        for (index, rule) in self.rules.iter().enumerate() {
            let Some(mut variables) = rule.fit(path, query) else { continue };
            if let Some(Text(method)) =
                rule.method.as_ref().filter(|Text(method)| !method.eq_ignore_ascii_case(request.method().as_str()))
            {
                allowed.insert(method.to_ascii_uppercase());
                continue;
            }
            if let Some(mismatch) = rule.when.mismatch(query, &message) {
                near_miss.get_or_insert(format!("; rule {} would fit, but the request's {mismatch}", index + 1));
                continue;
            }
            call::decide(Answered(index + 1));
            if let Some(Period(delay)) = rule.delay {
                tokio::time::sleep(delay).await;
            }
            variables.push(("api-root".to_owned(), self.api_root.clone()));
            variables.push(("id".to_owned(), (self.answered.fetch_add(1, Relaxed) + 1).to_string()));
            return rule.answer(&variables);
        }
        let detail =
            format!("the mock has no rule for {} {path}{}", request.method(), near_miss.as_deref().unwrap_or_default());
        if allowed.is_empty() || near_miss.is_some() {
            return Problem::new(Cause::RESOURCE_URI_STRUCTURE_NOT_FOUND, detail).into();
        }
        let allowed = Vec::from_iter(allowed).join(", ");
        Problem::of_status(StatusCode::METHOD_NOT_ALLOWED, detail).header(http::header::ALLOW, allowed).into()
    }
}

/// Serves, and registers, each service that a rule's path names.
pub(crate) fn start(node: &Node, rules: Vec<Rule>) -> Result<(), StartError> {
    let mock = Mock { rules: rules.into(), api_root: node.api_root().to_string(), answered: Arc::default() };
    let apis: BTreeSet<_> =
        mock.rules.iter().filter_map(|rule| api_of(&rule.path)).map(|api| (api.name, api.version)).collect();
    let add = |services: Services, (name, version): (&str, u32)| {
        let api = Api::new(name, format!("{version}.0.0"));
        // A notification comes with no access token (TS 29.500 6.7.3).
        services.api_handler(if name.ends_with("-callback") { api.open() } else { api }, mock.clone())
    };
    node.serve(apis.into_iter().fold(Services::new(), add))?;
    node.register(serde_json::json!({}));
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::files::Document;

    fn rule(text: &str) -> Rule {
        Document::new("rule", Path::new(""), text).parse().unwrap()
    }

    #[test]
    fn a_variable_takes_one_segment_and_a_star_the_rest() {
        let one = rule("path: /npcf-x/v1/{ue}/data\nquery: {dnn: ims}");
        assert_eq!(one.fit("/npcf-x/v1/a%20b/data", "a=1&dnn=ims"), Some(vec![("ue".into(), "a b".into())]));
        for (path, query) in
            [("/npcf-x/v1/a/data", "dnn=x"), ("/npcf-x/v1/a/data/b", "dnn=ims"), ("/npcf-x/v1//data", "dnn=ims")]
        {
            assert_eq!(one.fit(path, query), None, "{path}?{query}");
        }
        assert!(rule("path: /npcf-x/v1/*").fit("/npcf-x/v1/a/b", "").is_some());
    }

    #[test]
    fn what_a_request_supplies_is_not_filled_in_again() {
        let variables = vec![("ue".to_owned(), "{id}".to_owned()), ("id".to_owned(), "7".to_owned())];
        assert_eq!(fill("{ue}/{id}/{other}{", &variables), "{id}/7/{other}{");
    }

    #[test]
    fn a_rule_that_could_never_work_says_why() {
        for (text, cause) in [
            ("path: /policies", "service and version"),
            ("path: /npcf-x/v1/*/a", "last segment"),
            ("{path: /npcf-x/v1/a, status: 99}", "200 to 599"),
            ("{path: /npcf-x/v1/a, cause: USER_UNKNOWN}", "needs a `status`"),
            ("{path: /npcf-x/v1/a, status: 204, body: {}}", "has no body"),
            ("{path: /npcf-x/v1/a, headers: {a b: c}}", "cannot be sent"),
        ] {
            assert!(rule(text).check().unwrap_err().contains(cause), "{text}");
        }
        assert_eq!(rule("{path: /npcf-x/v1/a, cause: NF_CONGESTION}").status(), Some(StatusCode::SERVICE_UNAVAILABLE));
    }
}
