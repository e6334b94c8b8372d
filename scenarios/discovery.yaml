title: Finding a producer at the NRF, and asking only once
teaches: discovery-cache

lab:
  plmns:
    visited: off
  nodes:
    home-sepp: off

vars:
  ue: imsi-001010000000052

steps:
  - say: >
      When an NF starts, it registers a profile at the NRF: its type, services and addresses, and whom it serves. It
      then sends heartbeats to stay REGISTERED.
    clause: TS 29.510 5.2.2.2
    screen: registry
    name: look at the registry
    expect:
      nodes: {name: home-udm*, nf-status: REGISTERED}
    show: {words: REGISTERED}

  - say: >
      A discovery is a GET whose query describes the producer wanted: here a UDM that offers nudm-sdm and serves this
      subscriber. The answer lists every match, and validityPeriod says for how many seconds it may be kept.
    clause: TS 29.510 5.3.2.2
    screen: traffic
    name: home-amf1 asks the NRF for a UDM
    call:
      as: home-amf1
      url: home-nrf/nnrf-disc/v1/nf-instances?target-nf-type=UDM&requester-nf-type=AMF&service-names=nudm-sdm&supi=$ue
    expect:
      json:
        /nfInstances/0/nfType: UDM
        /nfInstances/1/nfType: UDM
        /validityPeriod: at least 1
    show: {hop: "op:NFDiscover", words: [target-nf-type, validityPeriod]}

  - say: >
      A query that nothing matches is no error: the list is empty. These UDMs do not serve this subscriber, and the
      ladder says so.
    screen: traffic
    name: home-amf1 asks for the UDM of a stranger
    call:
      as: home-amf1
      url: home-nrf/nnrf-disc/v1/nf-instances?target-nf-type=UDM&requester-nf-type=AMF&supi=imsi-001020000000001
    expect:
      status: 200
      json: {/nfInstances/0: absent}
    ask:
      question: The AMF asks for the UDM of a subscriber that no UDM here serves. What does the NRF answer?
      choices:
        - 200, with an empty list
        - 404, with a cause
        - 200, with every UDM
      answer: a
    show: {hop: "op:NFDiscover", words: nfInstances}

  - say: In this lab the SCP discovers on its consumers' behalf. Restart it, so that it remembers nothing.
    screen: overview
    fault: {node: home-scp, do: restart}
    show: {words: scp}

  - say: >
      The AMF asks for "a UDM". The SCP turns the request's discovery headers into a query, asks the NRF, and chooses
      one of the results.
    clause: 6.10.3.2
    screen: traffic
    call: {as: home-amf1, url: /nudm-sdm/v2/$ue/am-data}
    expect:
      path: [home-amf1, home-scp, home-udm*]
      hops: {from: home-scp, service: nnrf-disc, decision: found}
    show: {hop: "op:NFDiscover", words: [NFDiscover, found]}

  - say: >
      The same request again needs no discovery: the result is still valid. So that it does not go out of date
      meanwhile, the SCP has also subscribed at the NRF to changes among the UDMs.
    clause: TS 29.510 5.3.2.2
    screen: traffic
    call: {as: home-amf1, url: /nudm-sdm/v2/$ue/am-data}
    # A student who reads for longer than the result is valid sees it renewed first.
    every: 100ms
    within: 5s
    until:
      hops: {service: nnrf-disc, count: 0}
    show: {hop: "from:amf1", words: Nudm_SDM_Get}

  - say: One UDM shuts down in good order. It deregisters, and the NRF notifies its subscribers at once.
    clause: TS 29.510 5.2.2.6
    screen: registry
    fault: {node: home-udm1, do: stop}
    until:
      nodes: {name: home-udm1, nf-status: absent}
      hops:
        from: home-nrf
        to: home-scp
        status: 204
        request:
          json: {/event: NF_DEREGISTERED}
    show: {words: home-udm2}

  - say: The SCP has dropped its old result. It asks again, and never tries the UDM that has gone.
    screen: traffic
    call: {as: home-amf1, url: /nudm-sdm/v2/$ue/am-data}
    expect:
      path: [home-amf1, home-scp, home-udm2]
      hops:
        - {from: home-scp, service: nnrf-disc}
        - {to: home-udm1, count: 0}
    show: {hop: "to:udm2", words: [NFDiscover, udm2]}
