title: One request in each of the communication models A to D
teaches: scp

lab:
  plmns:
    visited: off
    home:
      nodes: [nrf, scp, udm1, amf-a, amf-b, amf-c, amf-d]
  nodes:
    home-amf-a: {model: A}
    home-amf-b: {model: B}
    home-amf-c: {model: C}
    home-amf-d: {model: D}

vars:
  data: /nudm-sdm/v2/imsi-001010000000053/am-data

steps:
  - say: >
      Two questions set the four communication models apart: who discovers the producer, and whether an SCP carries
      the request. This lab has an AMF in each model, and each will fetch the same data from the UDM. In every model
      the NRF also issues an access token, which the lesson oauth2 explains.
    clause: TS 23.501 Annex E
    screen: overview
    show: {words: [amf-a, amf-b, amf-c, amf-d]}

  - say: >
      Model A is direct, with no discovery. The AMF has the UDM's address in its configuration, which someone must
      change whenever a UDM comes or goes.
    clause: TS 23.501 Annex E
    screen: traffic
    call: {as: home-amf-a, url: $data}
    expect:
      path: [home-amf-a, home-udm1]
      hops: {service: nnrf-disc, count: 0}
    show: {hop: "op:SDM_Get", words: Nudm_SDM_Get}

  - say: Model B is direct, with discovery. The AMF asks the NRF, chooses a UDM, and connects to it itself.
    clause: TS 23.501 Annex E
    screen: traffic
    call: {as: home-amf-b, url: $data}
    expect:
      path: [home-amf-b, home-udm1]
      hops: {from: home-amf-b, service: nnrf-disc}
    show: {hop: "op:NFDiscover", words: NFDiscover}

  - say: >
      Model C is indirect. The AMF still discovers and chooses, but sends the request to the SCP, and names its choice
      in 3gpp-Sbi-Target-apiRoot.
    clause: 6.10.2.4
    screen: traffic
    call: {as: home-amf-c, url: $data}
    expect:
      hops:
        - {from: home-amf-c, service: nnrf-disc}
        - path: [home-amf-c, home-scp, home-udm1]
          request:
            headers: {3gpp-sbi-target-apiroot: "${home-udm1.api-root}"}
    ask:
      question: In Model C an SCP carries the request. Who chooses the UDM?
      choices:
        - The AMF
        - The SCP
        - The NRF
      answer: a
    show: {hop: "op:SDM_Get from:amf", words: 3gpp-sbi-target-apiroot}

  - say: >
      Model D is indirect, with delegated discovery. The AMF only describes what it wants, in 3gpp-Sbi-Discovery-*
      headers. The SCP discovers and chooses, and says in 3gpp-Sbi-Producer-Id whom it chose.
    clause: 6.10.3
    screen: traffic
    call: {as: home-amf-d, url: $data}
    expect:
      headers:
        3gpp-sbi-producer-id: has ${home-udm1.instance-id}
      hops:
        - {from: home-amf-d, service: nnrf-disc, count: 0}
        - path: [home-amf-d, home-scp, home-udm1]
          request:
            headers: {3gpp-sbi-discovery-service-names: nudm-sdm, 3gpp-sbi-target-apiroot: absent}
    show: {hop: "op:SDM_Get from:amf", words: [3gpp-sbi-discovery-target-nf-type, 3gpp-sbi-producer-id]}

  - say: >
      The UDM served all four alike. The model is a choice of deployment: it changes the route and the headers, and
      nothing in the service's API.
    screen: traffic
    filter: service:nudm-sdm
    show: {words: home-udm1}
