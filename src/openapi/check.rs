//! Holds a hop against its operation.

use percent_encoding::percent_decode_str;
use sbi_common::{
    flow::{Hop, Message},
    headers::{SbiHeader, Server},
    multipart::{self, Part},
};
use serde_json::{Map, Value};

use super::{
    OpenApi, Side, Verdict, Violation,
    library::Element,
    route::{self, Lookup, Operation},
    schema::Validation,
    spelling,
};

const PROBLEM_JSON: &str = "application/problem+json";
const FORM: &str = "application/x-www-form-urlencoded";
const COMMON_DATA: &str = "TS29571_CommonData.yaml";
/// Pointers and parameter names are the peer's text.
const MAX_WHAT: usize = 300;
const MAX_MISSPELT: usize = 8;

pub(super) fn hop(api: &OpenApi, hop: &Hop) -> Verdict {
    let mut check =
        Check { api, hop, source: COMMON_DATA.trim_end_matches(".yaml").to_owned(), verdict: Verdict::default() };
    let body = json_of(&hop.request).ok().map(|(json, _)| json);
    let operation = match route::find(&api.library, &api.callbacks, hop, body.as_ref()) {
        Lookup::Found(operation) => {
            check.source.clone_from(&operation.title);
            check.verdict.operation = Some(operation.title.clone());
            check.parameters(&operation);
            check.request_body(operation.element);
            if let Some(body) = &body {
                api.callbacks.learn(&api.library, operation.element, body);
            }
            Some(operation.element)
        }
        Lookup::Wrong { file, what } => {
            file.title().clone_into(&mut check.source);
            check.violation(Side::Request, what);
            None
        }
        Lookup::Unknown(why) => {
            check.verdict.unchecked.push(why);
            None
        }
    };
    if let Some(status) = hop.status {
        check.response(operation, status);
    }
    check.verdict
}

fn media_type(message: &Message) -> String {
    message
        .header("content-type")
        .and_then(|value| value.split(';').next())
        .unwrap_or_default()
        .trim()
        .to_ascii_lowercase()
}

/// The JSON of a body or of its root part, and the other parts.
fn json_of(message: &Message) -> Result<(Value, Vec<Part>), String> {
    let content_type = message.header("content-type").unwrap_or_default();
    let mut json = message.body.clone();
    let mut parts = Vec::new();
    if multipart::is_related(content_type) {
        parts = multipart::parse(content_type, &message.body).map_err(|error| format!("body is malformed: {error}"))?;
        json = parts.remove(0).body;
    }
    Ok((serde_json::from_slice(&json).map_err(|error| format!("body is not JSON: {error}"))?, parts))
}

/// Whether every RefToBinaryData (TS 29.571 5.2.4.2) in `json` names one of `parts`.
fn has_its_parts(json: &Value, parts: &[Part]) -> bool {
    match json {
        Value::Object(members) => match members.get("contentId") {
            Some(Value::String(id)) if members.len() == 1 => parts.iter().any(|part| part.has_id(id)),
            _ => members.values().all(|member| has_its_parts(member, parts)),
        },
        Value::Array(items) => items.iter().all(|item| has_its_parts(item, parts)),
        _ => true,
    }
}

struct Check<'a> {
    api: &'a OpenApi,
    hop: &'a Hop,
    source: String,
    verdict: Verdict,
}

impl<'a> Check<'a> {
    fn message(&self, side: Side) -> &'a Message {
        if side == Side::Request { &self.hop.request } else { &self.hop.response }
    }

    /// Whether `Server` says that an SCP or SEPP made the response (6.10.8.2).
    fn is_from_proxy(&self) -> bool {
        let server = self.hop.response.header("server").and_then(|value| Server::parse(value).ok());
        server.and_then(|server| server.nf_type()).is_some_and(|nf_type| nf_type.is_proxy())
    }

    fn violation(&mut self, side: Side, what: impl AsRef<str>) {
        let routed =
            |(name, _): &(String, String)| name == "3gpp-sbi-target-apiroot" || name.starts_with("3gpp-sbi-discovery-");
        let relayed = self.message(side).header("via").is_some()
            || side == Side::Response && !self.is_from_proxy() && self.hop.request.headers.iter().any(routed);
        let what = lab_api::safe(what.as_ref()).chars().take(MAX_WHAT).collect();
        self.verdict.violations.push(Violation { side, what, source: self.source.clone(), relayed });
    }

    /// The element, or `None` and a note of why it is out of reach.
    fn reach(&mut self, element: Result<Element<'a>, String>) -> Option<Element<'a>> {
        element.map_err(|why| self.verdict.unchecked.push(why)).ok()
    }

    fn resolve(&mut self, element: Element<'a>) -> Option<Element<'a>> {
        self.reach(self.api.library.resolve(element))
    }

    fn validate(&mut self, side: Side, subject: &str, schema: Element<'a>, value: &Value) {
        let mut validation = self.api.schemas.check(&self.api.library, schema, side, value);
        if !matches!(validation, Validation::Invalid(_)) {
            let mut misspelt = Vec::new();
            spelling::check(&self.api.library, &[schema], value, "", &mut misspelt);
            misspelt.truncate(MAX_MISSPELT);
            if !misspelt.is_empty() {
                validation = Validation::Invalid(misspelt);
            }
        }
        match validation {
            Validation::Valid => {}
            Validation::Unknown(why) => self.verdict.unchecked.push(format!("{side} {subject}: {why}")),
            Validation::Invalid(problems) => {
                for (place, what) in problems {
                    self.violation(
                        side,
                        format!("{subject}{}{place}: {what}", if place.is_empty() { "" } else { " " }),
                    );
                }
            }
        }
    }

    fn parameters(&mut self, operation: &Operation<'a>) {
        let query = self.hop.path().split_once('?').map_or("", |(_, query)| query);
        let query: Vec<_> = form_urlencoded::parse(query.as_bytes()).collect();
        let declared = [operation.item, operation.element].into_iter().filter_map(|element| element.get("parameters"));
        let declared: Vec<_> = declared.flat_map(Element::items).filter_map(|element| self.resolve(element)).collect();
        // `ck` is for the caches of SCPs (6.10.2.6).
        let mut known = vec!["ck"];
        for parameter in declared {
            let name = parameter.text("name").unwrap_or_default();
            let place = parameter.text("in").unwrap_or_default();
            let values: Vec<_> = match place {
                "query" => query.iter().filter(|(given, _)| given == name).map(|(_, value)| value.clone()).collect(),
                "path" if !operation.is_callback => {
                    let given = operation.variables.iter().filter(|(given, _)| *given == name);
                    given.map(|(_, value)| percent_decode_str(value).decode_utf8_lossy()).collect()
                }
                _ => continue,
            };
            known.push(name);
            let subject = format!("{place} parameter {name}");
            if values.is_empty() && place == "query" && parameter.is("required") {
                self.violation(Side::Request, format!("{subject} is missing"));
            }
            values.iter().for_each(|text| self.parameter(&subject, parameter, text));
        }
        // A callback's query is the subscriber's own.
        for (name, _) in query.iter().filter(|(name, _)| !operation.is_callback && !known.contains(&&**name)).take(3) {
            self.violation(Side::Request, format!("query parameter {name} is not defined"));
        }
    }

    fn parameter(&mut self, subject: &str, parameter: Element<'a>, text: &str) {
        if let Some(schema) =
            parameter.get("content").and_then(|content| content.get("application/json")?.get("schema"))
        {
            match serde_json::from_str(text) {
                Ok(json) => self.validate(Side::Request, subject, schema, &json),
                Err(_) => self.violation(Side::Request, format!("{subject} is not JSON")),
            }
        } else if let Some(schema) = parameter.get("schema") {
            self.validate(Side::Request, subject, schema, &self.typed(Some(schema), text));
        }
    }

    /// The value that the text of a parameter or a form field stands for.
    fn typed(&self, schema: Option<Element<'a>>, text: &str) -> Value {
        let schema = schema.and_then(|schema| self.api.library.resolve(schema).ok());
        match schema.and_then(|schema| schema.text("type")) {
            Some("array") if !text.starts_with('[') => {
                let items = schema.and_then(|schema| schema.get("items"));
                let items = items
                    .filter(|&items| self.api.library.resolve(items).is_ok_and(|it| it.text("type") != Some("array")));
                text.split(',').map(|item| self.typed(items, item)).collect()
            }
            Some("array" | "object" | "integer" | "number" | "boolean") => {
                serde_json::from_str(text).unwrap_or_else(|_| text.into())
            }
            _ => text.into(),
        }
    }

    fn request_body(&mut self, operation: Element<'a>) {
        let is_empty = self.hop.request.body.is_empty();
        let Some(body) = operation.get("requestBody") else {
            if !is_empty {
                self.violation(Side::Request, "has a body where none is defined");
            }
            return;
        };
        match self.resolve(body) {
            Some(body) if is_empty && body.is("required") => self.violation(Side::Request, "lacks its body"),
            Some(body) if !is_empty => self.content(Side::Request, body),
            _ => {}
        }
    }

    fn response(&mut self, operation: Option<Element<'a>>, status: u16) {
        let message = &self.hop.response;
        let responses = operation.and_then(|operation| operation.get("responses"));
        let listed =
            responses.and_then(|all| all.get(&status.to_string()).or_else(|| all.get(&format!("{}XX", status / 100))));
        let Some(listed) = listed else {
            let is_conditional =
                ["if-none-match", "if-modified-since"].iter().any(|name| self.hop.request.header(name).is_some());
            let is_allowed = match status {
                304 => is_conditional,
                307 | 308 => self.is_from_proxy(),
                400.. => self.is_from_proxy() || responses.is_some_and(|all| all.get("default").is_some()),
                _ => false,
            };
            if !is_allowed && operation.is_some() {
                self.violation(Side::Response, format!("status {status} is not defined"));
            }
            return self.common_response(status);
        };
        let Some(listed) = self.resolve(listed) else { return };
        for (name, header) in listed.members("headers") {
            if header.is("required") && message.header(name).is_none() {
                self.violation(Side::Response, format!("{status} lacks its {name} header"));
            }
        }
        let has_content = listed.get("content").is_some();
        if status >= 400 && (!has_content || self.is_from_proxy() && media_type(message) == PROBLEM_JSON) {
            self.common_response(status);
        } else if !message.body.is_empty() {
            self.content(Side::Response, listed);
        } else if has_content && (200..300).contains(&status) {
            self.violation(Side::Response, format!("{status} lacks its body"));
        }
    }

    /// An error or a redirection that the operation does not describe has the form of TS 29.571.
    fn common_response(&mut self, status: u16) {
        // Its responses for 400 and 307 stand for all errors and all redirections.
        let like = match status {
            _ if self.hop.response.body.is_empty() => return,
            307 | 308 => 307,
            400.. => 400,
            _ => return,
        };
        if let Some(response) = self.reach(self.api.library.find(COMMON_DATA, &format!("/components/responses/{like}")))
        {
            self.content(Side::Response, response);
        }
    }

    /// Checks a body against the `content` of a request body or a response.
    fn content(&mut self, side: Side, holder: Element<'a>) {
        let message = self.message(side);
        let media = media_type(message);
        let Some((_, content)) = holder.members("content").find(|(name, _)| name.eq_ignore_ascii_case(&media)) else {
            let defined: Vec<_> = holder.members("content").map(|(name, _)| name).collect();
            return match defined.is_empty() {
                true => self.violation(side, "has a body where none is defined"),
                false => self.violation(side, format!("content type is {media:?}, not {}", defined.join(" or "))),
            };
        };
        if message.truncated {
            return self.verdict.unchecked.push(format!("{side} body: it was too long to be recorded whole"));
        }
        let mut schema = content.get("schema");
        if multipart::is_related(&media) {
            let whole = schema.and_then(|schema| self.resolve(schema));
            schema = whole.and_then(|whole| whole.get("properties")?.get("jsonData"));
        }
        let Some(schema) = schema else {
            return self.verdict.unchecked.push(format!("{side} body: {media} has no schema"));
        };
        if media == FORM {
            return self.validate(side, "form", schema, &self.form(schema, message));
        }
        match json_of(message) {
            Ok((json, parts)) => {
                self.validate(side, "body", schema, &json);
                if !has_its_parts(&json, &parts) {
                    self.violation(side, "body refers to a binary part that it lacks");
                }
                let stated = json["status"].as_u64().filter(|_| media == PROBLEM_JSON);
                if stated.is_some_and(|stated| Some(stated) != self.hop.status.map(u64::from)) {
                    self.violation(side, "body /status: it differs from the HTTP status");
                }
            }
            Err(what) => self.violation(side, what),
        }
    }

    /// A form as the object that its schema describes. A repeated field is an array.
    fn form(&self, schema: Element<'a>, message: &Message) -> Value {
        let properties = self.api.library.resolve(schema).ok().and_then(|schema| schema.get("properties"));
        let mut object = Map::new();
        for (name, text) in form_urlencoded::parse(&message.body) {
            match (self.typed(properties.and_then(|all| all.get(&name)), &text), object.get_mut(&*name)) {
                (Value::Array(more), Some(Value::Array(items))) => items.extend(more),
                (value, _) => drop(object.insert(name.into_owned(), value)),
            }
        }
        object.into()
    }
}
