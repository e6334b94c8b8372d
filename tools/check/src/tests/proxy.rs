//! Proxies that give a sound node one fault.

use std::{
    net::Ipv4Addr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use http::{HeaderValue, Method};
use sbi_common::{Request, Response, ids::ApiRoot};
use serde_json::Value;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    task::JoinSet,
};
use tokio_util::task::AbortOnDropHandle;

use crate::{
    Options, Target,
    client::Client,
    exchange::{header, json_of, reply},
    mock::{Mock, MockSite},
};

/// What a proxy does wrong. A text is replaced wherever it occurs.
#[derive(Debug, Clone, Copy)]
pub(super) enum Fault {
    /// Takes a parameter out of the query.
    IgnoresParameter(&'static str),
    /// Takes a header out of the request.
    IgnoresHeader(&'static str),
    /// Takes an attribute out of the request's body.
    IgnoresAttribute(&'static str),
    /// Sets a header of each request that has it.
    Misreads(&'static str, &'static str),
    /// Replaces a text in the request's URI, headers and body.
    Rewrites(&'static str, &'static str),
    /// Answers 204 to a method, and does nothing.
    Swallows(&'static str),
    /// Does only the first operation of a patch, and reports a conflict.
    AppliesHalf,
    /// Answers 400 to a request that has this text in its URI, headers or body.
    Rejects(&'static str),
    /// Answers 204 to such a request, and does nothing.
    Accepts(&'static str),
    /// Answers 409 to every request after the first.
    ServesOnce,
    /// Takes a body for text, and so spoils its binary parts.
    DecodesBody,
    /// Turns one status into another.
    Status(u16, u16),
    /// Takes a header out of the response.
    Omits(&'static str),
    /// Sets a header of the response, to a new value each time if none is given.
    Sets(&'static str, &'static str),
    /// Replaces a text in the response's body.
    Says(&'static str, &'static str),
    /// Replaces a text in the notifications of the subscriptions that it has passed on.
    Notifies(&'static str, &'static str),
    /// Sends a request to its Target-apiRoot with nothing changed.
    Naive,
    /// Asks the NRF that a request names, in the consumer's name.
    AsksAsConsumer,
    /// Drops every PING.
    NoPing,
    /// Closes a connection while another is open.
    OneConnection,
}

/// A proxy, and the options that lead a check through it.
pub(super) async fn interpose(fault: Fault, mut options: Options) -> (Options, Box<dyn Send>) {
    if let Fault::NoPing | Fault::OneConnection = fault {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let node = options.target.root.authority().to_string();
        options.target.address = listener.local_addr().ok();
        return (options, Box::new(AbortOnDropHandle::new(tokio::spawn(relay_frames(listener, node, fault)))));
    }
    let tls =
        options.credentials.as_ref().map(|credentials| credentials.server_config(&[credentials.anchor()]).unwrap());
    let proxy = Arc::new(Proxy {
        fault,
        node: Client::new(options.target.clone()),
        has_served: false.into(),
        callbacks: Default::default(),
    });
    let mock =
        Mock::start(&MockSite { tls, ..loopback() }, move |request| proxy.clone().handle(request)).await.unwrap();
    options.target.address = Some((Ipv4Addr::LOCALHOST, mock.port).into());
    (options, Box::new(mock))
}

pub(super) fn loopback() -> MockSite {
    MockSite { address: Ipv4Addr::LOCALHOST.into(), host: "127.0.0.1".to_owned(), tls: None }
}

struct Proxy {
    fault: Fault,
    node: Client,
    has_served: AtomicBool,
    callbacks: parking_lot::Mutex<Vec<Mock>>,
}

impl Proxy {
    async fn handle(self: Arc<Self>, mut request: Request) -> Response {
        match self.fault {
            Fault::IgnoresParameter(name) if let Some(query) = request.uri().query() => {
                let kept: Vec<_> = query.split('&').filter(|pair| !pair.starts_with(&format!("{name}="))).collect();
                *request.uri_mut() = request.uri().to_string().replace(query, &kept.join("&")).parse().unwrap();
            }
            Fault::IgnoresHeader(name) => drop(request.headers_mut().remove(name)),
            Fault::IgnoresAttribute(name) => rewrite(&mut request, &format!("\"{name}\":"), "\"ignored\":"),
            Fault::Misreads(name, value) if request.headers().contains_key(name) => {
                request.headers_mut().insert(name, HeaderValue::from_static(value));
            }
            Fault::Rewrites(old, new) => rewrite(&mut request, old, new),
            Fault::Swallows(method) if request.method() == method => return reply(204, &[], None),
            Fault::Rejects(text) if format!("{request:?}").contains(text) => return reply(400, &[], None),
            Fault::Accepts(text) if format!("{request:?}").contains(text) => return reply(204, &[], None),
            Fault::ServesOnce if self.has_served.swap(true, Relaxed) => return reply(409, &[], None),
            Fault::DecodesBody => rewrite(&mut request, "--b", "--b"),
            Fault::AppliesHalf if request.method() == Method::PATCH => {
                let half = Value::from(vec![json_of(request.body())[0].take()]);
                request.headers_mut().remove("content-length");
                self.node.send(request.map(|_| half.to_string().into())).await.unwrap();
                return reply(409, &[], None);
            }
            Fault::Notifies(old, new)
                if let Some(callback) =
                    json_of(request.body())["nfStatusNotificationUri"].as_str().map(str::to_owned) =>
            {
                let (subscriber, _) = ApiRoot::split_authority(&callback).unwrap();
                let root = subscriber.clone();
                let site = loopback();
                let relay = Mock::start(&site, move |mut notification| {
                    rewrite(&mut notification, old, new);
                    send_to(root.clone(), notification)
                });
                let relay = relay.await.unwrap();
                rewrite(&mut request, subscriber.as_str(), &relay.url);
                self.callbacks.lock().push(relay);
            }
            Fault::Naive => {
                return send_to(header(request.headers(), "3gpp-sbi-target-apiroot").parse().unwrap(), request).await;
            }
            Fault::AsksAsConsumer => {
                let disc = header(request.headers(), "3gpp-sbi-nrf-uri").split('"').nth(1).unwrap().to_owned();
                *request.uri_mut() = format!("{disc}/nf-instances").parse().unwrap();
                return send_to(disc.parse().unwrap(), request).await;
            }
            _ => {}
        }
        let mut response = self.node.send(request).await.unwrap();
        match self.fault {
            Fault::Status(old, new) if response.status() == old => *response.status_mut() = new.try_into().unwrap(),
            Fault::Omits(name) => drop(response.headers_mut().remove(name)),
            Fault::Sets(name, "") => drop(response.headers_mut().insert(name, fastrand::u64(..).into())),
            Fault::Sets(name, value) => drop(response.headers_mut().insert(name, HeaderValue::from_static(value))),
            Fault::Says(old, new) => {
                response.headers_mut().remove("content-length");
                *response.body_mut() = String::from_utf8_lossy(response.body()).replace(old, new).into();
            }
            _ => {}
        }
        response
    }
}

async fn send_to(root: ApiRoot, request: Request) -> Response {
    Client::new(Target::new(root)).send(request).await.unwrap_or_else(|_| reply(502, &[], None))
}

fn rewrite(request: &mut Request, old: &str, new: &str) {
    *request.uri_mut() = request.uri().to_string().replace(old, new).parse().unwrap();
    for value in request.headers_mut().values_mut() {
        *value = value.to_str().unwrap().replace(old, new).parse().unwrap();
    }
    if !request.body().is_empty() {
        *request.body_mut() = String::from_utf8_lossy(request.body()).replace(old, new).into();
        let length = request.body().len();
        request.headers_mut().insert("content-length", length.into());
    }
}

/// For cleartext only.
async fn relay_frames(listener: TcpListener, node: String, fault: Fault) {
    const PING: u8 = 6;
    let mut connections = JoinSet::new();
    for number in 0.. {
        let (client, _) = listener.accept().await.unwrap();
        // The check's first connection only looks whether the node is up, and its second is the one that it keeps.
        if matches!(fault, Fault::OneConnection) && number > 1 {
            continue;
        }
        let (mut from_client, mut to_client) = client.into_split();
        let (mut from_node, mut to_node) = TcpStream::connect(&node).await.unwrap().into_split();
        connections.spawn(async move { tokio::io::copy(&mut from_node, &mut to_client).await.map(drop) });
        connections.spawn(async move {
            tokio::io::copy(&mut (&mut from_client).take(24), &mut to_node).await?;
            loop {
                let mut frame = vec![0; 9];
                from_client.read_exact(&mut frame).await?;
                frame.resize(9 + u32::from_be_bytes([0, frame[0], frame[1], frame[2]]) as usize, 0);
                from_client.read_exact(&mut frame[9..]).await?;
                if frame[3] != PING || !matches!(fault, Fault::NoPing) {
                    to_node.write_all(&frame).await?;
                }
            }
        });
    }
}
