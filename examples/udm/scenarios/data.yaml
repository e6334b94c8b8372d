title: Subscription data goes only to those who may have it
lab: ../lab.yaml
steps:
  - call: {as: home-amf1, url: /nudm-sdm/v2/imsi-001010000000002/am-data}
    expect:
      equals:
        /subscribedUeAmbr: {uplink: 100 Mbps, downlink: 200 Mbps}
        /rfspIndex: 3
  - name: ask for an unknown subscriber
    call: {as: home-amf1, url: /nudm-sdm/v2/imsi-001010000000009/am-data}
    expect: {status: 404, cause: USER_NOT_FOUND}
  - name: ask with a forged token
    call:
      as: home-amf1
      url: home-udm/nudm-sdm/v2/imsi-001010000000002/am-data
      headers: {authorization: Bearer forged}
    expect:
      status: 401
      hops: {to: home-udm, status: 401}
