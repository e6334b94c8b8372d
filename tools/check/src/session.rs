//! What the cases of one check share, and what each of them works with.

use std::{
    cell::{Cell, RefCell},
    future::ready,
    rc::Rc,
};

use http::{HeaderMap, HeaderValue, Method, header};
use sbi_common::{Request, Response, ids::NfType};
use tokio::time::timeout;

use crate::{
    client::{Client, NoAnswer},
    error::Error,
    exchange::{Call, Exchange, Stop, Verdict, describe_request, json_of, skip},
    identity::{Identities, Identity},
    mock::{ClosedPort, Mock, MockSite},
    options::{Options, Role},
};

/// A SEPP may give these in answer to any handshake, and they then say nothing of the case (TS 29.573 5.2.2).
const COLLISIONS: [&str; 2] = ["N32C_EXCHANGE_CAPABILITY_ONGOING", "SECURITY_PARAM_EXCHANGE_COLLISION"];

pub(crate) struct Session {
    pub(crate) options: Options,
    pub(crate) identities: Identities,
    /// The NF that sends requests unless a case says otherwise.
    pub(crate) requester: Identity,
    pub(crate) client: Rc<Client>,
    pub(crate) site: MockSite,
    /// Where the NFs that are only registered say that they serve. An NRF may keep a client for each address.
    pub(crate) closed_port: ClosedPort,
    /// Every mock that an SCP has been offered. They stay up, to show when it uses one of an earlier case.
    pub(crate) producers: RefCell<Vec<Rc<Mock>>>,
    /// The headers of every request to the target.
    headers: HeaderMap,
    /// Whether an SCP has been seen to ask the NRF that a request names.
    pub(crate) obeys_nrf_uri: Cell<bool>,
}

impl Session {
    /// Connects to the target, so that one that is down is told of once and not by every case.
    pub(crate) async fn open(options: Options) -> Result<Self, Error> {
        let identities = Identities::of(&options)?;
        let nf_type = identities.type_or(if options.role == Role::Sepp { NfType::SEPP } else { NfType::AMF });
        let scout = Client::new(identities.create(nf_type.clone(), None)?.towards(&options.target)?);
        let local_address = scout.connect().await.map_err(Error::failed)?.0.local_address;
        drop(scout);

        let address = options.mock_address.unwrap_or(local_address);
        let closed_port = ClosedPort::reserve(address)
            .map_err(|error| Error::Input(format!("mocks cannot listen on {address}: {error}")))?;
        let host = options.mock_host.clone().unwrap_or_else(|| address.to_string());
        let requester = identities.create(nf_type, Some(address))?;
        let tls =
            requester.credentials_for(&host).map(|credentials| credentials.server_config(&[credentials.anchor()]));
        let site = MockSite { address, host, tls: tls.transpose().map_err(Error::failed)? };

        let mut headers = options.headers.clone();
        let agent = HeaderValue::try_from(format!("{}-sbilab-check", requester.nf_type)).map_err(Error::failed)?;
        headers.entry(header::USER_AGENT).or_insert(agent);
        if let Some(source) = &options.token {
            headers.extend(source.fetch().await?.map(|(token, _)| (header::AUTHORIZATION, token)));
        }
        let client = Client::new(requester.towards(&options.target)?).into();
        Ok(Self {
            options,
            identities,
            requester,
            client,
            site,
            closed_port,
            producers: RefCell::default(),
            headers,
            obeys_nrf_uri: false.into(),
        })
    }
}

/// One case as it runs.
pub(crate) struct Run<'a> {
    pub(crate) session: &'a Session,
    /// The resources to delete afterwards, each with the client that may.
    created: RefCell<Vec<(Rc<Client>, String)>>,
    mocks: RefCell<Vec<Rc<Mock>>>,
    closed_ports: RefCell<Vec<ClosedPort>>,
    pub(crate) advice: RefCell<Vec<String>>,
}

impl<'a> Run<'a> {
    pub(crate) fn new(session: &'a Session) -> Self {
        Self {
            session,
            created: RefCell::default(),
            mocks: RefCell::default(),
            closed_ports: RefCell::default(),
            advice: RefCell::default(),
        }
    }

    /// Notes a "should" or a preference of ours that is not met. It does not change the outcome.
    pub(crate) fn advise(&self, is_met: bool, advice: &str) {
        if !is_met {
            self.advice.borrow_mut().push(advice.to_owned());
        }
    }

    pub(crate) async fn send(&self, call: Call) -> Verdict<Exchange> {
        self.send_by(&self.session.client, call).await
    }

    pub(crate) async fn send_by(&self, client: &Client, call: Call) -> Verdict<Exchange> {
        self.send_request(client, self.build(client, call)?).await
    }

    pub(crate) fn build(&self, client: &Client, call: Call) -> Verdict<Request> {
        let mut headers = self.session.headers.clone();
        if client.target.root != self.session.options.target.root {
            // The user's headers may hold a token that is for the target alone.
            headers = headers.remove(header::USER_AGENT).map(|agent| (header::USER_AGENT, agent)).into_iter().collect();
        }
        call.build(&client.target.root, &headers)
            .or_else(|error| skip(format_args!("the request cannot be made: {error}")))
    }

    pub(crate) async fn send_request(&self, client: &Client, request: Request) -> Verdict<Exchange> {
        // Connecting has a limit of its own, and a node that is gone has broken no clause by this request.
        client.connect().await.or_else(skip)?;
        let limit = self.session.options.timeout;
        match timeout(limit, client.send(request.clone())).await.unwrap_or(Err(NoAnswer::TimedOut(limit))) {
            Ok(response) => {
                let answer = Exchange { request, json: json_of(response.body()), response, at_mock: None };
                if COLLISIONS.iter().any(|cause| answer.json["cause"] == *cause) {
                    return skip("the SEPP has a handshake of its own under way with the partner");
                }
                Ok(answer)
            }
            Err(why) => Err(Stop::Failed {
                expected: "an answer".to_owned(),
                request: describe_request(&request),
                answer: why.to_string(),
            }),
        }
    }

    /// Starts a mock that lasts until the case has cleaned up.
    pub(crate) async fn mock(
        &self,
        answer: impl Fn(&Request) -> Response + Send + Sync + 'static,
    ) -> Verdict<Rc<Mock>> {
        let started = Mock::start(&self.session.site, move |request| ready(answer(&request))).await;
        let mock = Rc::new(started.or_else(|error| skip(format_args!("a mock cannot listen: {error}")))?);
        self.mocks.borrow_mut().push(mock.clone());
        Ok(mock)
    }

    /// A port beside the mocks' that refuses connections.
    pub(crate) fn closed_port(&self) -> Verdict<u16> {
        let closed = ClosedPort::reserve(self.session.site.address).or_else(skip)?;
        let port = closed.port;
        self.closed_ports.borrow_mut().push(closed);
        Ok(port)
    }

    /// Has a resource deleted when the case ends, however it ends.
    pub(crate) fn delete_later(&self, client: &Rc<Client>, path: &str) {
        let mut created = self.created.borrow_mut();
        if !created.iter().any(|(_, other)| other == path) {
            created.push((client.clone(), path.to_owned()));
        }
    }

    /// Deletes what the case created, and gives the URIs of what may be left.
    pub(crate) async fn clean_up(&self) -> Vec<String> {
        let mut left = Vec::new();
        for (client, path) in self.created.take() {
            let deleted = self.send_by(&client, Call::new(Method::DELETE, &path)).await;
            if !deleted.is_ok_and(|answer| answer.is_success() || answer.status() == 404) {
                left.push(format!("{}{path}", client.target.root));
            }
        }
        left
    }
}
