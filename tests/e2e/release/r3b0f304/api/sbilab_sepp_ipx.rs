//! `sbilab_sepp::ipx`

use sbi_common::{
    Node, Port, StartError,
    ids::{ApiRoot, PlmnId},
    security::{Credentials, TrustAnchor},
};
use sbilab_sepp::{
    Ie,
    ipx::{Edit, IpxConfig, IpxKey, Route, start},
};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use std::{fmt::Debug, path::Path};

use crate::release::pins::Threadsafe;

implements! { Edit: [Debug + Clone + PartialEq + Serialize + DeserializeOwned + JsonSchema + Threadsafe]; }
fields! { Edit { at: Ie, value: Option<Value> } }

implements! { IpxConfig: [Clone + Threadsafe]; }
fields! { IpxConfig { port: Port, credentials: Credentials, key: IpxKey, routes: Vec<Route>, edits: Vec<Edit> } }
functions! { IpxConfig::new(port: Port, credentials: Credentials, key: IpxKey) -> IpxConfig; }

implements! { IpxKey: [Clone + Threadsafe]; }
functions! {
    IpxKey::open(path: impl AsRef<Path>) -> std::io::Result<IpxKey>;
    IpxKey::public_pem(this: &IpxKey) -> String;
}

implements! { Route: [Clone + Threadsafe]; }
fields! { Route { plmn: PlmnId, n32: ApiRoot, anchor: TrustAnchor } }
functions! { Route::new(plmn: PlmnId, n32: ApiRoot, anchor: TrustAnchor) -> Route; }

functions! { start(node: Node, config: IpxConfig) -> impl Future<Output = Result<(), StartError>> + Send; }
