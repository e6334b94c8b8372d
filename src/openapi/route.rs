//! Finds the operation that a request is meant to be.

use std::cmp::Reverse;

use hashlink::LruCache;
use parking_lot::Mutex;
use sbi_common::{flow::Hop, message::api_of};
use serde_json::Value;

use super::library::{Element, File, Library};

const MAX_CALLBACK_URIS: usize = 10_000;
const MAX_CALLBACK_PATH: usize = 512;
const METHODS: [&str; 8] = ["get", "put", "post", "delete", "options", "head", "patch", "trace"];

pub(super) struct Operation<'a> {
    /// File, method and path or callback, for people.
    pub(super) title: String,
    /// The path item, whose parameters all its operations share.
    pub(super) item: Element<'a>,
    pub(super) element: Element<'a>,
    /// The variables of the path, still percent-encoded.
    pub(super) variables: Vec<(&'a str, &'a str)>,
    pub(super) is_callback: bool,
}

pub(super) enum Lookup<'a> {
    Found(Operation<'a>),
    /// The API is known, and has no such operation.
    Wrong {
        file: &'a File,
        what: String,
    },
    /// Why nothing can be said.
    Unknown(String),
}

/// The paths of callback URIs seen in requests, and the callback operations that each is for. The
/// authority is left out because proxies and reselection change it.
pub(super) struct CallbackUris(Mutex<LruCache<String, Vec<(String, usize)>>>);

impl Default for CallbackUris {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(MAX_CALLBACK_URIS)))
    }
}

impl CallbackUris {
    /// Remembers the URIs that `body`, a request for `operation`, gives for its callbacks.
    pub(super) fn learn(&self, library: &Library, operation: Element<'_>, body: &Value) {
        for callback in callbacks_of(library, operation) {
            let uri =
                body.pointer(callback.pointer).and_then(Value::as_str).and_then(|uri| uri.parse::<http::Uri>().ok());
            let Some(uri) = uri.filter(|uri| uri.path().len() <= MAX_CALLBACK_PATH) else { continue };
            let mut known = self.0.lock();
            let path = [uri.path(), callback.suffix].concat();
            let mut uses = known.remove(&path).unwrap_or_default();
            let this = (operation.file.name.clone(), callback.item.identity());
            if !uses.contains(&this) {
                uses.push(this);
            }
            known.insert(path, uses);
        }
    }
}

struct Callback<'a> {
    name: &'a str,
    /// Where the subscribing request has the URI.
    pointer: &'a str,
    /// What is appended to that URI.
    suffix: &'a str,
    item: Element<'a>,
}

fn callbacks_of<'a>(library: &'a Library, operation: Element<'a>) -> Vec<Callback<'a>> {
    let mut callbacks = Vec::new();
    for (name, callback) in operation.members("callbacks") {
        for (expression, item) in library.resolve(callback).into_iter().flat_map(Element::entries) {
            let (source, suffix) = expression.rsplit_once('}').unwrap_or((expression, ""));
            callbacks.push(Callback {
                name,
                pointer: source.split_once('#').map_or("/?", |(_, pointer)| pointer),
                suffix,
                item,
            });
        }
    }
    callbacks
}

fn callbacks_in<'a>(library: &'a Library, file: &'a File) -> Vec<Callback<'a>> {
    let items = file.document().into_iter().flat_map(|document| document.members("paths"));
    items.flat_map(|(_, item)| item.entries()).flat_map(|(_, operation)| callbacks_of(library, operation)).collect()
}

/// `body` is the JSON of the request, if it has any.
pub(super) fn find<'a>(library: &'a Library, uris: &CallbackUris, hop: &'a Hop, body: Option<&Value>) -> Lookup<'a> {
    let path = hop.path().split('?').next().unwrap_or_default();
    let uses = uris.0.lock().get(path).cloned().unwrap_or_default();
    let files = library.files().filter(|file| uses.iter().any(|(name, _)| *name == file.name));
    let mut learnt: Vec<_> = files.flat_map(|file| callbacks_in(library, file)).collect();
    learnt.retain(|callback| uses.iter().any(|&(_, item)| item == callback.item.identity()));

    let callbacks = match hop.request.header("3gpp-sbi-callback") {
        Some(header) => {
            let kind = header.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
            let mut named = named_callbacks(library, &kind, path);
            let is_learnt =
                |callback: &Callback| learnt.iter().any(|other| other.item.identity() == callback.item.identity());
            if named.iter().any(is_learnt) {
                named.retain(is_learnt);
            }
            if named.is_empty() { learnt } else { named }
        }
        None => match by_path(library, &hop.method, path) {
            Lookup::Wrong { .. } | Lookup::Unknown(_) if !learnt.is_empty() => learnt,
            route => return route,
        },
    };
    best_callback(library, &callbacks, &hop.method, body)
}

/// Annex B names a callback `N<nf>_<Service>_<Operation>`. The first two parts are in the name of a
/// file, and the third resembles the name of a callback in it.
fn named_callbacks<'a>(library: &'a Library, kind: &str, path: &str) -> Vec<Callback<'a>> {
    let Some((service, operation)) = kind.rsplit_once('_') else { return Vec::new() };
    let files = library.files().filter(|file| file.title().to_ascii_lowercase().ends_with(&format!("_{service}")));
    let mut callbacks: Vec<_> = files.flat_map(|file| callbacks_in(library, file)).collect();
    let stem = operation.trim_end_matches("notification").trim_end_matches("notify");
    // The one name of Annex B that says nothing but "Notification" while its API has several.
    let stem = if kind == "nudm_sdm_notification" { "datachange" } else { stem };
    let resembles = |callback: &Callback| callback.name.to_ascii_lowercase().contains(stem);
    if callbacks.iter().any(resembles) {
        callbacks.retain(resembles);
    }
    callbacks.retain(|callback| path.ends_with(callback.suffix));
    let longest = callbacks.iter().map(|callback| callback.suffix.len()).max();
    callbacks.retain(|callback| Some(callback.suffix.len()) == longest);
    callbacks
}

/// Among callbacks that cannot be told apart by name, the first whose schema knows the most of
/// the body's attributes.
fn best_callback<'a>(
    library: &'a Library,
    callbacks: &[Callback<'a>],
    method: &str,
    body: Option<&Value>,
) -> Lookup<'a> {
    let Some(first) = callbacks.first() else {
        return Lookup::Unknown("no file in the folder describes this callback".to_owned());
    };
    let familiarity = |operation: Element<'a>| {
        let schema = operation.get("requestBody")?.get("content")?.get("application/json")?.get("schema")?;
        let known = library.resolve(schema).ok()?.members("properties");
        Some(known.filter(|(name, _)| body.is_some_and(|body| body.get(name).is_some())).count())
    };
    let operations = callbacks.iter().filter_map(|callback| Some((callback, operation_of(callback.item, method)?)));
    match operations.min_by_key(|&(_, operation)| Reverse(familiarity(operation))) {
        Some((callback, element)) => Lookup::Found(Operation {
            title: format!("{} callback {}", element.file.title(), callback.name),
            item: callback.item,
            element,
            variables: Vec::new(),
            is_callback: true,
        }),
        None => Lookup::Wrong { file: first.item.file, what: format!("method is not that of callback {}", first.name) },
    }
}

fn operation_of<'a>(item: Element<'a>, method: &str) -> Option<Element<'a>> {
    item.get(METHODS.iter().find(|known| known.eq_ignore_ascii_case(method))?)
}

fn by_path<'a>(library: &'a Library, method: &str, path: &'a str) -> Lookup<'a> {
    let path = api_of(path).and_then(|api| path.get(api.offset..)).unwrap_or(path);
    let mut api = None;
    let mut matches = Vec::new();
    for file in library.files() {
        if file.root.is_empty() {
            // Such a path stands alone, after any deployment prefix.
            let alone = file.paths.iter().filter(|template| api_of(path).is_none() && path.ends_with(*template));
            matches.extend(alone.map(|template| (file, template, Vec::new())));
        } else if let Some(rest) = path.strip_prefix(&file.root).filter(|rest| rest.is_empty() || rest.starts_with('/'))
        {
            api = Some(file);
            matches.extend(file.paths.iter().filter_map(|template| Some((file, template, variables(template, rest)?))));
        }
    }
    // OpenAPI 4.7.8: a concrete path wins over a template.
    let Some((file, template, variables)) = matches.into_iter().min_by_key(|(_, _, variables)| variables.len()) else {
        return match api {
            Some(file) => Lookup::Wrong { file, what: "path is no resource of the API".to_owned() },
            None => Lookup::Unknown("no file in the folder describes this path".to_owned()),
        };
    };
    let item = file.document().and_then(|document| {
        let item = document.get("paths").and_then(|paths| paths.get(template));
        library.resolve(item.ok_or_else(|| format!("{} has no path {template}", file.name))?)
    });
    match item.map(|item| (item, operation_of(item, method))) {
        Ok((item, Some(element))) => {
            let title = format!("{} {} {template}", file.title(), method.to_ascii_uppercase());
            Lookup::Found(Operation { title, item, element, variables, is_callback: false })
        }
        Ok(_) if method == "OPTIONS" => Lookup::Unknown("any resource may answer OPTIONS (6.9.2.2)".to_owned()),
        Ok(_) => Lookup::Wrong { file, what: format!("method is not defined for {template}") },
        Err(why) => Lookup::Unknown(why),
    }
}

/// The values of the template's variables, if `path` matches it.
fn variables<'a>(template: &'a str, path: &'a str) -> Option<Vec<(&'a str, &'a str)>> {
    let mut segments = path.split('/');
    let mut variables = Vec::new();
    for expected in template.split('/') {
        let segment = segments.next()?;
        match expected.strip_prefix('{').and_then(|name| name.strip_suffix('}')) {
            Some(name) if !segment.is_empty() => variables.push((name, segment)),
            _ if expected == segment => {}
            _ => return None,
        }
    }
    segments.next().is_none().then_some(variables)
}
