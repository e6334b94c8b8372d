//! Bindings and stateless NFs: 6.5 and 6.12.

use axum::{Router, routing::post};

use super::rig::*;
use crate::{
    Level, Resource,
    server::{Api, Services},
};

const BINDING: &str = "3gpp-sbi-binding";
const SUBSCRIPTIONS: &str = "/nudm-sdm/v2/subscriptions";

#[tokio::test]
async fn producers_and_consumers_issue_bindings_at_all_four_levels() {
    let other = Mock::ok().await;
    let id = config("udm", NfType::UDM).instance_id;
    let service_set = format!("nfserviceset=set1.snnudm-sdm.nfi{id}.5gc.mnc001.mcc001");
    for (level, expected) in [
        (Level::NfSet, format!("bl=nf-set; nfset={UDM_SET}")),
        (Level::NfInstance, format!("bl=nf-instance; nfinst={id}; nfset={UDM_SET}")),
        (Level::ServiceSet, format!("bl=nfservice-set; nfinst={id}; nfset={UDM_SET}; {service_set}")),
        (
            Level::ServiceInstance,
            format!("bl=nfservice-instance; nfinst={id}; nfset={UDM_SET}; nfservinst=nudm-sdm-udm; {service_set}"),
        ),
    ] {
        let mut config = config("udm", NfType::UDM);
        (config.binding, config.set) = (level, UDM_SET.parse().ok());
        let routes = || Router::new().route("/subscriptions", post(StatusCode::CREATED));
        let udm = Running::nf(config, move |_| Services::new().api(Api::new("nudm-sdm", "2.0.0"), routes())).await;
        assert_eq!(udm.call(Method::POST, SUBSCRIPTIONS, &[], "").await.header(BINDING), expected);
        udm.inside().request(Method::POST, &other.root(), "/x").with_callback_binding().send().await.unwrap();
        assert_eq!(other.last().header(BINDING), format!("{expected}; scope=callback"));
    }
}

struct Lab {
    nrf: Nrf,
    _scp: Running,
    amf: Running,
    owner: Mock,
    member: Mock,
    outsider: Mock,
}

impl Lab {
    async fn start(model: Model) -> Self {
        let nrf = Nrf::start().await;
        let owner = nrf.udm(json!({})).await;
        let outsider = nrf.udm(json!({ "priority": 1, "nfSetIdList": ["set2.udmset.5gc.mnc001.mcc001"] })).await;
        let (member, scp) = (nrf.udm(json!({ "priority": 2 })).await, nrf.scp().await);
        let mut config = nrf.client("amf", NfType::AMF);
        (config.routing.model, config.routing.scps) = (model, vec![scp.root()]);
        Self { amf: Running::consumer(config).await, nrf, _scp: scp, owner, member, outsider }
    }

    /// Makes a resource at the owner, which gives it this binding.
    async fn create(&self, binding: String) -> Resource {
        let location = format!("{SUBSCRIPTIONS}/{}", self.owner.count());
        self.owner.answer(move |_| reply(201, &[("location", &location), (BINDING, &binding)]));
        let reply =
            self.amf.inside().request(Method::POST, &Discovery::service("nudm-sdm"), SUBSCRIPTIONS).send().await;
        reply.unwrap().resource().unwrap()
    }

    fn at_owner(&self, more: &str) -> String {
        format!("bl=nf-instance; nfinst={}; nfset={UDM_SET}{more}", self.owner.id())
    }

    async fn use_and_follow(&self, resource: &mut Resource) -> u16 {
        match self.amf.inside().request(Method::POST, &*resource, "/modify").send().await {
            Ok(reply) => {
                self.amf.inside().follow(resource, &reply);
                reply.status().as_u16()
            }
            Err(problem) => problem.status().as_u16(),
        }
    }
}

#[tokio::test]
async fn a_resource_moves_within_its_set_and_stays_there_in_every_model_with_an_nrf() {
    for model in [Model::B, Model::C, Model::D] {
        let lab = Lab::start(model).await;
        let stored = serde_json::to_string(&lab.create(lab.at_owner("")).await).unwrap();
        let mut resource: Resource = serde_json::from_str(&stored).unwrap();
        lab.owner.kill().await;
        let rebound = format!("bl=nf-instance; nfinst={}; nfset={UDM_SET}", lab.member.id());
        let header = rebound.clone();
        lab.member.answer(move |_| reply(200, &[(BINDING, &header)]));

        assert_eq!(lab.use_and_follow(&mut resource).await, 200, "{model:?}");
        assert_eq!(resource.uri(), format!("{}{SUBSCRIPTIONS}/0", lab.member.url()));
        assert_eq!(resource.binding().unwrap().routing.to_string(), rebound);
        assert_eq!((lab.outsider.count(), lab.member.last().header("3gpp-sbi-routing-binding")), (0, String::new()));
        let report = lab.amf.report().await;
        assert_eq!(
            (report.binding_moves, report.bindings[0].moved_from.as_deref()),
            (1, Some(lab.owner.api_root().authority().as_str()))
        );
    }
}

#[tokio::test]
async fn the_backup_nf_comes_before_the_set() {
    let lab = Lab::start(Model::D).await;
    let mut resource = lab.create(lab.at_owner(&format!("; backupnf={}", lab.outsider.id()))).await;
    lab.owner.kill().await;
    lab.use_and_follow(&mut resource).await;
    assert_eq!((lab.outsider.count(), lab.member.count()), (1, 0));
}

#[tokio::test]
async fn no_redundancy_pins_a_resource() {
    for model in [Model::B, Model::D] {
        let lab = Lab::start(model).await;
        let mut resource = lab.create(lab.at_owner("; no-redundancy=true")).await;
        lab.owner.kill().await;
        assert_eq!((lab.use_and_follow(&mut resource).await, lab.member.count()), (504, 0));
    }
}

#[tokio::test]
async fn a_group_update_rebinds_the_other_resources_of_its_group() {
    let lab = Lab::start(Model::B).await;
    let (mut grouped, mut apart) =
        (lab.create(lab.at_owner("; groupid=a")).await, lab.create(lab.at_owner("; groupid=b")).await);
    lab.create(format!("bl=nf-instance; nfinst={}; group=true; oldgroupid=a; groupid=c", lab.outsider.id())).await;
    lab.use_and_follow(&mut grouped).await;
    lab.owner.kill().await;
    lab.use_and_follow(&mut apart).await;
    assert!(grouped.uri().starts_with(lab.outsider.url()) && apart.uri().starts_with(lab.member.url()));
    assert_eq!(grouped.binding().unwrap().group.id.as_deref(), Some("c"));
}

#[tokio::test]
async fn a_later_recovery_time_tells_that_earlier_resources_are_lost() {
    let lab = Lab::start(Model::B).await;
    let before = lab.create(lab.at_owner("; recoverytime=\"Tue, 04 Feb 2020 08:49:37 GMT\"")).await;
    assert!(!lab.amf.inside().is_lost(&before));
    let after = lab.create(lab.at_owner("; recoverytime=\"Tue, 04 Feb 2020 08:50:00 GMT\"")).await;
    assert_eq!([&before, &after].map(|resource| lab.amf.inside().is_lost(resource)), [true, false]);
    let asked = lab.owner.count();
    assert_eq!((lab.use_and_follow(&mut before.clone()).await, lab.owner.count()), (404, asked));

    // The time is the set's, whichever member tells it.
    let member = format!("bl=nf-instance; nfinst={}; nfset={UDM_SET}", lab.member.id());
    lab.create(format!("{member}; recoverytime=\"Tue, 04 Feb 2020 08:51:00 GMT\"")).await;
    assert!(lab.amf.inside().is_lost(&after));
}

#[tokio::test]
async fn a_resource_follows_a_redirect_to_another_path() {
    for model in [Model::B, Model::D] {
        let lab = Lab::start(model).await;
        let mut resource = lab.create(lab.at_owner("")).await;
        let moved = format!("{}{SUBSCRIPTIONS}/99", lab.member.url());
        let location = format!("{moved}/modify");
        lab.owner.answer(move |_| reply(308, &[("location", &location)]));
        assert_eq!((lab.use_and_follow(&mut resource).await, resource.uri()), (200, &*moved), "{model:?}");
    }
}

#[tokio::test]
async fn a_callback_that_is_handed_over_and_back_stays_where_it_was() {
    let lab = Lab::start(Model::B).await;
    let from = |sender: &Mock| {
        request(Method::POST, "/", &[(BINDING, &format!("bl=nf-instance; nfinst={}", sender.id()))], "")
    };
    let (node, uri) = (lab.amf.inside(), format!("{}/1", lab.owner.url()));
    let mut callback = node.callback(uri, "Nudm_SDM_Notification", NfType::UDM, from(&lab.owner).headers()).unwrap();
    node.rebind(&mut callback, from(&lab.member).headers());
    node.rebind(&mut callback, from(&lab.owner).headers());
    assert_eq!((lab.use_and_follow(&mut callback).await, lab.owner.count()), (200, 1));
}

#[tokio::test]
async fn an_oci_reaches_a_named_target_through_its_binding() {
    let oci = |scope: String| {
        let now = crate::headers::Timestamp::now();
        format!("Timestamp: \"{now}\"; Period-of-Validity: 600s; Overload-Reduction-Metric: 100%; {scope}")
    };
    // Another member speaks for the set.
    let lab = Lab::start(Model::B).await;
    let (mut resource, header) = (lab.create(lab.at_owner("")).await, oci(format!("NF-Set: {UDM_SET}")));
    lab.member.answer(move |_| reply(200, &[("3gpp-sbi-oci", &header)]));
    lab.amf.inside().request(Method::GET, &lab.member.root(), AM_DATA).send().await.unwrap();
    assert_eq!((lab.use_and_follow(&mut resource).await, lab.owner.count()), (503, 1));

    // A consumer speaks, in a request, for one of its services.
    lab.amf
        .get("/", &[("3gpp-sbi-oci", &oci(format!("NF-Instance: {}; Service-Name: nudm-sdm", lab.outsider.id())))])
        .await;
    for (service, expected) in [("nudm-sdm", 503), ("nudm-uecm", 200)] {
        let binding = format!("bl=nf-instance; nfinst={}; servname={service}; scope=callback", lab.outsider.id());
        let (subscription, uri) = (request(Method::POST, "/", &[(BINDING, &binding)], ""), lab.outsider.url());
        let callback = lab.amf.inside().callback(uri, "Nudm_SDM_Notification", NfType::UDM, subscription.headers());
        assert_eq!(lab.use_and_follow(&mut callback.unwrap()).await, expected, "{service}");
    }
}

#[tokio::test]
async fn a_callback_moves_to_another_consumer_with_its_path_and_no_token() {
    for model in [Model::B, Model::D] {
        let lab = Lab::start(model).await;
        let subscription = request(Method::POST, "/", &[(BINDING, &lab.at_owner("; scope=callback"))], "");
        let uri = format!("{}/nmy-callbacks/v7/1", lab.owner.url());
        let mut callback =
            lab.amf.inside().callback(uri, "Nudm_SDM_Notification", NfType::UDM, subscription.headers()).unwrap();
        lab.owner.kill().await;
        assert_eq!(lab.use_and_follow(&mut callback).await, 200, "{model:?}");
        let got = lab.member.last();
        assert_eq!(
            [got.uri().path(), &got.header("3gpp-sbi-callback")],
            ["/nmy-callbacks/v7/1/modify", "Nudm_SDM_Notification"]
        );
        assert!(callback.uri().starts_with(lab.member.url()) && lab.nrf.asked("/oauth2").is_empty());
    }
}

#[tokio::test]
async fn a_binding_in_a_request_hands_a_callback_over_with_the_new_consumers_prefix() {
    for model in [Model::B, Model::D] {
        let lab = Lab::start(model).await;
        let new =
            lab.nrf.udm(json!({ "service": { "callbackUriPrefixList": [{ "callbackUriPrefix": "/new" }] } })).await;
        let binding = |to: &Mock| format!("bl=nf-instance; nfinst={}; callback-uri-prefix=\"/old\"", to.id());
        let from = |sender: &Mock| {
            request(Method::POST, "/", &[(BINDING, &binding(sender)), ("3gpp-sbi-correlation-info", "imsi-12345")], "")
        };
        let (node, uri) = (lab.amf.inside(), format!("{}/old/1", lab.owner.url()));
        let mut callback =
            node.callback(uri, "Nudm_SDM_Notification", NfType::UDM, from(&lab.owner).headers()).unwrap();
        assert!(node.rebind(&mut callback, from(&new).headers()));
        lab.use_and_follow(&mut callback).await;
        lab.use_and_follow(&mut callback).await;
        assert_eq!((callback.uri(), lab.owner.count()), (&*format!("{}/new/1", new.url()), 0), "{model:?}");
        assert_eq!(
            [new.last().uri().path(), &new.last().header("3gpp-sbi-correlation-info")],
            ["/new/1/modify", "imsi-12345"]
        );
    }
}

#[tokio::test]
async fn a_group_update_leaves_later_resources_alone() {
    let lab = Lab::start(Model::B).await;
    lab.create(format!("bl=nf-instance; nfinst={}; group=true; oldnfinst={}", lab.outsider.id(), lab.owner.id())).await;
    let mut later = lab.create(lab.at_owner("")).await;
    lab.use_and_follow(&mut later).await;
    assert_eq!((lab.owner.count(), lab.outsider.count()), (3, 0));
}

#[tokio::test]
async fn behind_an_scp_that_names_no_producer_a_replaced_resource_is_found_by_content_location() {
    let uri = "http://udm.example/nudm-sdm/v2/subscriptions/1";
    let (scp, mut config) =
        (Mock::answering(move |_| reply(200, &[("content-location", uri)])).await, config("amf", NfType::AMF));
    (config.routing.model, config.routing.scps) = (Model::D, vec![scp.root()]);
    let amf = Running::consumer(config).await;
    let replaced = amf.inside().request(Method::PUT, &Discovery::service("nudm-sdm"), SUBSCRIPTIONS).send().await;
    assert_eq!(replaced.unwrap().resource().unwrap().uri(), uri);
}
