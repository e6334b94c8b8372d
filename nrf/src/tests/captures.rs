//! Every request for an NRF in the shared captures of Open5GS, free5GC and OAI, sent to ours.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    path::Path,
    process::Command,
};

use serde_json::Value;

use super::rig::{INSTANCES, Rig, SUBSCRIPTIONS, Watcher};

#[derive(Debug, Default)]
struct Captured {
    headers: BTreeMap<String, String>,
    body: Vec<u8>,
}

impl Captured {
    fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", String::as_str)
    }

    fn is_for_nrf(&self) -> bool {
        let resources = [INSTANCES, SUBSCRIPTIONS, "/nnrf-disc/", "/oauth2/"];
        resources.iter().any(|resource| self.header(":path").starts_with(resource))
    }
}

/// tshark writes a field that occurs once as itself, and otherwise as an array.
fn each(field: &Value) -> impl Iterator<Item = &Value> {
    field.as_array().into_iter().flatten().chain(Some(field).filter(|field| !field.is_array() && !field.is_null()))
}

fn text(field: &Value) -> String {
    field.as_str().unwrap_or_default().to_owned()
}

/// Some versions of tshark give an HTTP/1.1 body as text, and others in hexadecimal like every other.
fn bytes(field: &Value) -> Vec<u8> {
    let hexadecimal = text(field).split(':').map(|byte| u8::from_str_radix(byte, 16)).collect::<Result<_, _>>();
    hexadecimal.unwrap_or_else(|_| text(field).into_bytes())
}

/// The requests of a capture, in order, as tshark decodes them.
fn requests(capture: &Path, options: &str) -> Vec<Captured> {
    let mut tshark = Command::new("tshark");
    tshark.arg("-r").arg(capture).args(options.split_whitespace());
    tshark.args(["-Y", "http2 or http.request", "-T", "json", "--no-duplicate-keys", "-J", "tcp http2 http"]);
    let packets: Value = serde_json::from_slice(&tshark.output().expect("this test needs tshark").stdout).unwrap();
    let mut requests = Vec::<Captured>::new();
    let mut by_stream = HashMap::new();
    for layers in each(&packets).map(|packet| &packet["_source"]["layers"]) {
        for frame in each(&layers["http2"]).flat_map(|layer| each(&layer["http2.stream"])) {
            let stream =
                [&layers["tcp"]["tcp.stream"], &layers["tcp"]["tcp.srcport"], &frame["http2.streamid"]].map(text);
            let field = |field: &Value| (text(&field["http2.header.name"]), text(&field["http2.header.value"]));
            let headers: BTreeMap<_, _> = each(&frame["http2.header"]).map(field).collect();
            if headers.contains_key(":method") {
                by_stream.insert(stream, requests.len());
                requests.push(Captured { headers, body: Vec::new() });
            } else if let Some(&at) = by_stream.get(&stream) {
                requests[at].body.extend(each(&frame["http2.data.data"]).flat_map(bytes));
            }
        }
        for layer in each(&layers["http"]) {
            let mut fields = layer.as_object().into_iter().flat_map(|layer| layer.values());
            let Some(line) = fields.find(|field| field.get("http.request.method").is_some()) else { continue };
            let headers = [
                (":method", &line["http.request.method"]),
                (":path", &line["http.request.uri"]),
                ("content-type", each(&layer["http.content_type"]).next().unwrap_or(&Value::Null)),
            ];
            let headers = headers.into_iter().map(|(name, value)| (name.to_owned(), text(value))).collect();
            requests.push(Captured { headers, body: bytes(&layer["http.file_data"]) });
        }
    }
    requests
}

/// A subscription's notifications must go to our watcher, and not to the address in the capture.
fn redirected(body: &[u8], watcher: &Watcher) -> String {
    let mut data: Value = serde_json::from_slice(body).unwrap();
    if let Some(Value::String(callback)) = data.get_mut("nfStatusNotificationUri") {
        let scheme = if callback.contains("://") { "" } else { "http://" };
        *callback = watcher.uri("/").replacen(scheme, "", 1);
    }
    // A time that was in the future then has passed by now. OAI's own spelling is of a later year, and stays.
    if let Some(Value::String(time)) = data.get_mut("validityTime")
        && time.contains('-')
    {
        "2999-01-01T00:00:00Z".clone_into(time);
    }
    data.to_string()
}

#[tokio::test]
#[ignore = "needs tshark, and the captures in SBILAB_SHARED"]
async fn every_captured_request_is_served_unless_what_it_names_is_not_there() {
    let folder = Path::new(&std::env::var_os("SBILAB_SHARED").expect("this test needs SBILAB_SHARED")).join("captures");
    let index: Value = serde_json::from_slice(&std::fs::read(folder.join("index.json")).unwrap()).unwrap();
    let mut outcomes = BTreeMap::<&str, usize>::new();
    for capture in each(&index) {
        let file = text(&capture["file"]);
        let requests = requests(&folder.join(&file), &text(&capture["tshark_options"]));
        let nrf = Rig::start(|_, nrf| nrf.heartbeat = None).await;
        let watcher = Watcher::start().await;
        let mut registered = HashSet::new();
        for request in requests.iter().filter(|request| request.is_for_nrf()) {
            let method = request.header(":method");
            let path = request.header(":path");
            // A connection that began before the capture has headers that nobody can decode.
            if !request.body.is_empty() && request.header("content-type").is_empty() {
                *outcomes.entry("its Content-Type is not in the capture").or_default() += 1;
                continue;
            }
            let mut caller = (*nrf).clone();
            // The time of sending is long past, and a token or an assertion is another NRF's.
            let names = ["user-agent", "accept", "via", "3gpp-sbi-message-priority", "3gpp-sbi-originating-network-id"];
            for name in names.into_iter().filter(|name| !request.header(name).is_empty()) {
                caller = caller.with(name, request.header(name));
            }
            let content = (!request.body.is_empty())
                .then(|| (request.header("content-type"), redirected(&request.body, &watcher)));
            let answer = caller.send(method, path, content).await;
            let resource = path.split('?').next().unwrap();
            let outcome = match answer.status {
                200..300 => "served",
                404 if resource.starts_with(SUBSCRIPTIONS) && method != "POST" => {
                    "its subscription has another NRF's id"
                }
                404 if resource.starts_with(INSTANCES) && !registered.contains(resource) => {
                    "its NF is not registered then"
                }
                status => panic!("{file}: {method} {path} got {status} {}\n{request:?}", answer.json),
            };
            match method {
                "PUT" => registered.insert(resource),
                "DELETE" => registered.remove(resource),
                _ => false,
            };
            *outcomes.entry(outcome).or_default() += 1;
        }
    }
    println!("{outcomes:#?}");
    assert!(outcomes["served"] > 1000, "{outcomes:?}");
}
