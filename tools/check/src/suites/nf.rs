//! An NF that the check registers at an NRF.

use std::{net::IpAddr, rc::Rc};

use http::Method;
use sbi_common::ids::{NfInstanceId, NfType};
use serde_json::{Value, json};

use crate::{
    client::Client,
    exchange::{Call, Exchange, OrSkip, Verdict, skip},
    mock::MockSite,
    options::Role,
    session::Run,
};

pub(super) const INSTANCES: &str = "/nnrf-nfm/v1/nf-instances";
pub(super) const DISCOVERY: &str = "/nnrf-disc/v1/nf-instances";

pub(super) struct Nf<'a> {
    run: &'a Run<'a>,
    pub(super) id: NfInstanceId,
    pub(super) nf_type: NfType,
    pub(super) fqdn: Option<String>,
    /// To the NRF, with this NF's certificate.
    pub(super) client: Rc<Client>,
}

impl<'a> Nf<'a> {
    pub(super) fn new(run: &'a Run<'a>, nf_type: NfType) -> Verdict<Self> {
        let session = run.session;
        let nrf = match (session.options.role, &session.options.nrf) {
            (Role::Nrf, _) => &session.options.target,
            (Role::Scp, Some(nrf)) => nrf,
            _ => return skip("there is no NRF to register at"),
        };
        let identity = session.identities.create(nf_type, None).or_else(skip)?;
        let client = Client::new(identity.towards(nrf).or_else(skip)?).into();
        Ok(Self { run, id: identity.id, nf_type: identity.nf_type, fqdn: identity.fqdn, client })
    }

    /// A UDM, unless the certificate is for another type.
    pub(super) fn producer(run: &'a Run<'a>) -> Verdict<Self> {
        Self::new(run, run.session.identities.type_or(NfType::UDM))
    }

    /// A producer that has registered, with `more` in its profile.
    pub(super) async fn registered(run: &'a Run<'a>, more: Value) -> Verdict<Self> {
        let nf = Self::producer(run)?;
        nf.register(more).await?;
        Ok(nf)
    }

    pub(super) fn path(&self) -> String {
        format!("{INSTANCES}/{}", self.id)
    }

    /// The names of two services of its type. Its profile has the first unless a case adds the second.
    pub(super) fn service_names(&self) -> [String; 2] {
        match self.nf_type.as_str() {
            "UDM" => ["nudm-sdm", "nudm-uecm"].map(str::to_owned),
            "AMF" => ["namf-comm", "namf-evts"].map(str::to_owned),
            "SMF" => ["nsmf-pdusession", "nsmf-event-exposure"].map(str::to_owned),
            other => ["one", "two"].map(|name| format!("n{}-{name}", other.to_lowercase())),
        }
    }

    pub(super) fn service(&self, which: usize, more: Value) -> Value {
        merged(
            service(&self.run.session.site, &self.service_names()[which], 1, self.run.session.closed_port.port),
            more,
        )
    }

    pub(super) fn profile(&self, more: Value) -> Value {
        let mut profile = profile(&self.run.session.site, self.id, &self.nf_type, self.service(0, json!({})));
        if let Some(fqdn) = &self.fqdn {
            profile["fqdn"] = fqdn.as_str().into();
        }
        merged(profile, more)
    }

    pub(super) fn put_call(&self, profile: &Value) -> Call {
        Call::new(Method::PUT, self.path()).json(profile)
    }

    /// Sends as this NF. Whatever may have been registered by it is removed when the case ends.
    pub(super) async fn send(&self, call: Call) -> Verdict<Exchange> {
        if call.method == Method::PUT {
            self.run.delete_later(&self.client, &self.path());
        }
        self.run.send_by(&self.client, call).await
    }

    pub(super) async fn put(&self, more: Value) -> Verdict<Exchange> {
        self.send(self.put_call(&self.profile(more))).await
    }

    /// Registers as a step towards something else.
    pub(super) async fn register(&self, more: Value) -> Verdict<Exchange> {
        let registering = async {
            let answer = self.put(more).await?;
            answer.expect_status(&[200, 201]).map(|()| answer)
        };
        registering.await.or_skip("the profile that the case needs was not registered")
    }

    pub(super) fn patch_call(&self, operations: &Value) -> Call {
        Call::new(Method::PATCH, self.path()).body("application/json-patch+json", operations.to_string())
    }

    pub(super) async fn patch(&self, operations: Value) -> Verdict<Exchange> {
        self.send(self.patch_call(&operations)).await
    }

    pub(super) async fn get(&self) -> Verdict<Exchange> {
        self.send(Call::get(self.path())).await
    }

    /// Its profile, which must be there.
    pub(super) async fn stored(&self) -> Verdict<Exchange> {
        let answer = self.get().await?;
        answer.expect_status(&[200]).map(|()| answer)
    }

    pub(super) async fn delete(&self) -> Verdict<Exchange> {
        self.send(Call::new(Method::DELETE, self.path())).await
    }

    /// Whether a profile or a URI is this NF's.
    pub(super) fn is(&self, id_or_uri: &Value) -> bool {
        id_or_uri.as_str().is_some_and(|text| text.to_lowercase().ends_with(&self.id.to_string()))
    }
}

/// For a case that has two NFs registered at once.
pub(super) fn needs_several_nfs(run: &Run) -> Verdict {
    match run.session.identities.only_instance() {
        Some(_) => skip("the case needs two NF instances, and the certificate is for one"),
        None => Ok(()),
    }
}

pub(super) fn merged(mut base: Value, more: Value) -> Value {
    if let (Value::Object(base), Value::Object(more)) = (&mut base, more) {
        base.extend(more);
    }
    base
}

pub(super) fn replace(path: &str, value: impl Into<Value>) -> Value {
    json!({ "op": "replace", "path": path, "value": value.into() })
}

/// It has the worst priority, so that real consumers prefer any real producer.
pub(super) fn profile(site: &MockSite, id: NfInstanceId, nf_type: &NfType, service: Value) -> Value {
    let mut profile = json!({
        "nfInstanceId": id,
        "nfInstanceName": "sbilab-check",
        "nfType": nf_type,
        "nfStatus": "REGISTERED",
        "heartBeatTimer": 60,
        "priority": 65535,
        "nfServices": [service],
    });
    match site.host.parse() {
        Ok(IpAddr::V4(address)) => profile["ipv4Addresses"] = json!([address]),
        Ok(IpAddr::V6(address)) => profile["ipv6Addresses"] = json!([address]),
        Err(_) => profile["fqdn"] = site.host.as_str().into(),
    }
    profile
}

pub(super) fn service(site: &MockSite, name: &str, version: u32, port: u16) -> Value {
    let mut service = json!({
        "serviceInstanceId": format!("{name}-{version}"),
        "serviceName": name,
        "versions": [{ "apiVersionInUri": format!("v{version}"), "apiFullVersion": format!("{version}.0.0") }],
        "scheme": site.scheme(),
        "nfServiceStatus": "REGISTERED",
        "ipEndPoints": [{ "port": port }],
    });
    match site.host.parse() {
        Ok(IpAddr::V4(address)) => service["ipEndPoints"][0]["ipv4Address"] = json!(address),
        Ok(IpAddr::V6(address)) => service["ipEndPoints"][0]["ipv6Address"] = json!(address),
        Err(_) => service["fqdn"] = site.host.as_str().into(),
    }
    service
}
