# The AMF, SMF, AUSF, UDM and NSSF of Open5GS on the lab's NRF, SCP and PCF. It needs no MongoDB.
# Delete the line of any of them, and add its name to `nodes`, to have the lab's own in its place.
# docs/interoperability.md has the settings for the Open5GS side.

# Open5GS asks for no access tokens.
tls: false
oauth2: false
traffic: off

plmns:
  visited: off
  home: {nodes: [nrf, scp, pcf1]}

nodes:
  home-nrf: {port: 7701}
  home-scp: {port: 7702}
  home-amf1: {external: "http://127.0.0.5:7777"}
  home-smf1: {external: "http://127.0.0.4:7777"}
  home-ausf1: {external: "http://127.0.0.11:7777"}
  home-udm1: {external: "http://127.0.0.12:7777"}
  home-nssf1: {external: "http://127.0.0.14:7777"}

  # Its UDM keeps no subscribers of its own. This gives every SUPI the same keys and data.
  home-udr:
    mock:
      - method: GET
        path: /nudr-dr/v1/subscription-data/{supi}/authentication-data/authentication-subscription
        body:
          authenticationMethod: 5G_AKA
          encPermanentKey: "465b5ce8b199b49faa5f0a2ee238a6bc"
          encOpcKey: "e8ed289deba952e4283b54e88e6183ca"
          authenticationManagementField: "8000"
          sequenceNumber: {sqn: "000000000021"}
      - method: GET
        path: /nudr-dr/v1/subscription-data/{supi}/{plmn}/provisioned-data
        body:
          amData: &am-data {subscribedUeAmbr: {uplink: 100 Mbps, downlink: 100 Mbps}, nssai: {defaultSingleNssais: [{sst: 1}]}}
          smfSelData: &smf-selection {subscribedSnssaiInfos: {"1": {dnnInfos: [{dnn: internet, defaultDnnIndicator: true}]}}}
      - method: GET
        path: /nudr-dr/v1/subscription-data/{supi}/{plmn}/provisioned-data/sm-data
        body:
          - singleNssai: {sst: 1}
            dnnConfigurations:
              internet:
                pduSessionTypes: {defaultSessionType: IPV4}
                sscModes: {defaultSscMode: SSC_MODE_1}
                5gQosProfile: {5qi: 9, arp: {priorityLevel: 8, preemptCap: NOT_PREEMPT, preemptVuln: NOT_PREEMPTABLE}}
                sessionAmbr: {uplink: 100 Mbps, downlink: 100 Mbps}
      - {method: GET, path: "/nudr-dr/v1/subscription-data/{supi}/{plmn}/provisioned-data/am-data", body: *am-data}
      - method: GET
        path: /nudr-dr/v1/subscription-data/{supi}/{plmn}/provisioned-data/smf-selection-subscription-data
        body: *smf-selection
      - path: /nudr-dr/v1/*
        status: 204
