//! The optional features of the NRF's APIs, as SupportedFeatures strings (TS 29.510 6.1.9, 6.2.9).

/// What we support of Nnrf_NFManagement: Service-Map and Inter-Plmn-Fqdn.
pub(crate) const MANAGEMENT: &str = "5";

/// The Service-Map feature of Nnrf_NFManagement.
pub(crate) const MANAGEMENT_SERVICE_MAP: &str = "1";

/// What we support of Nnrf_NFDiscovery: Query-Params-Ext1 and Service-Map.
pub(crate) const DISCOVERY: &str = "22";

/// The Service-Map feature of Nnrf_NFDiscovery.
pub(crate) const DISCOVERY_SERVICE_MAP: &str = "20";
