title: A UE registers, and the SCP finds the UDM
teaches: scp

lab:
  plmns:
    visited: off
  nodes:
    home-sepp: off

vars:
  ue: imsi-001010000000051

steps:
  - say: >
      In a 5G core, network functions (NFs) offer each other services over HTTP/2. The AMF looks after a UE's
      registration, and the UDM holds its subscription. The NRF knows which NFs exist, and the SCP relays requests
      between them.
    screen: overview
    show: {words: [amf1, udm1, nrf, scp]}

  - say: >
      To register a UE the AMF makes three requests of the UDM, steps 14a to 14c of the figure. It registers itself as
      the UE's AMF, gets the subscription, and subscribes to changes of it. The key z unfolds the ladder.
    clause: TS 23.502 4.2.2.2.2
    screen: traffic
    ue: {register: $ue, at: home-amf1}
    expect:
      hops:
        - {from: home-amf1, method: PUT, uri: /nudm-uecm/v1/$ue/registrations/amf-3gpp-access, status: 201}
        - {from: home-amf1, method: GET, service: nudm-sdm, status: 200}
        - {from: home-amf1, method: POST, uri: /nudm-sdm/v2/$ue/sdm-subscriptions, status: 201}
    show: {hop: "op:UECM_Registration", words: ["14a.", "14b.", "14c."], fold: true}

  - say: >
      Each request went to the SCP with 3gpp-Sbi-Discovery-* headers that describe the producer wanted. The SCP chose
      a UDM, took those headers off and added Via.
    clause: 6.10.3.2
    name: look at the way that the first request took
    since: scenario
    expect:
      hops:
        - service: nudm-uecm
          path: [home-amf1, home-scp, home-udm*]
          request:
            headers: {3gpp-sbi-discovery-target-nf-type: UDM, 3gpp-sbi-target-apiroot: absent}
        - to: home-udm*
          service: nudm-uecm
          request:
            headers: {via: has SCP-, 3gpp-sbi-discovery-target-nf-type: absent}
    show: {hop: "op:UECM_Registration to:udm", words: ["+ via", "− 3gpp-sbi-discovery"]}

  - say: >
      The registration is now a resource at the UDM, which another NF can read. Either UDM can answer: they form an
      NF set, and share their data.
    clause: TS 29.503 5.3.2.5
    screen: traffic
    call: {as: home-smf1, url: /nudm-uecm/v1/$ue/registrations/amf-3gpp-access}
    expect:
      status: 200
      json:
        /amfInstanceId: ${home-amf1.instance-id}
    show: {hop: "op:UECM_Get", words: amfInstanceId, fold: true}

  - say: >
      A refusal is an HTTP status with a ProblemDetails body, whose cause tells the consumer exactly why. This
      subscriber has no 5G subscription.
    clause: 5.2.7
    screen: traffic
    ue: {register: imsi-001010000000094}
    expect: {status: 403, cause: UNKNOWN_5GS_SUBSCRIPTION}
    ask:
      question: The next subscriber is known to the UDM, but has no 5G subscription. What does the UDM answer?
      choices:
        - 404, as for an unknown subscriber
        - 403, with a cause that says why
        - 200, with an empty subscription
      answer: b
    show: {hop: "status:403", words: UNKNOWN_5GS_SUBSCRIPTION, fold: true}

  - say: When the UE leaves, the AMF deletes its subscription to changes, and tells the UDM that it has purged the UE.
    clause: TS 23.502 4.5.3
    screen: traffic
    ue: {deregister: $ue}
    expect:
      hops:
        - {to: home-udm*, method: DELETE, service: nudm-sdm, status: 204}
        - {to: home-udm*, method: PATCH, service: nudm-uecm, request: {json: {/purgeFlag: true}}}
    show: {hop: "op:UECM_Deregistration", words: [Nudm_SDM_Unsubscribe, purgeFlag], fold: true}
