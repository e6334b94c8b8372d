title: The core carries on while its NRF is down
teaches: discovery-cache

lab:
  plmns:
    visited: off
  nodes:
    home-sepp: off
    home-nrf: {discovery-validity: 1s}

vars:
  ue: imsi-001010000000064

steps:
  - say: >
      Discovery and access tokens both depend on the NRF. While it is up, a registration leaves the discovery results
      and the tokens that it needed in caches.
    clause: TS 29.510 5.3.2.2
    screen: traffic
    ue: {register: $ue, at: home-amf1}
    show: {hop: "op:NFDiscover", words: NFDiscover}

  - say: So does a plain request for the subscriber's data.
    screen: traffic
    call: {as: home-amf1, url: /nudm-sdm/v2/$ue/am-data}
    show: {hop: "from:amf1", words: Nudm_SDM_Get}

  - say: The NRF crashes. Service requests do not pass through it, so nothing else stops.
    screen: overview
    fault: {node: home-nrf, do: crash}
    show: {words: stopped}

  - say: The next request is served as if nothing had happened.
    screen: traffic
    call: {as: home-amf1, url: /nudm-sdm/v2/$ue/am-data}
    ask:
      question: The NRF is down, and the AMF asks for the same data again. What happens?
      choices:
        - It is served, from cached results and tokens
        - It fails, since nothing can be discovered
        - It waits for the NRF
      answer: a
    show: {hop: "from:amf1", words: "200"}

  - say: >
      A discovery result is valid only for a time. When that is over the SCP tries to renew it and cannot, so it
      goes on with the old one: the UDMs are probably still there. That is this SCP's own policy, not a rule of 3GPP's.
      The token still works, since the UDM checks it without the NRF.
    screen: traffic
    call: {as: home-amf1, url: /nudm-sdm/v2/$ue/am-data}
    every: 500ms
    # An NRF's default validity is 30 s.
    within: 45s
    until:
      hops: {decision: stale-discovery}
    show: {hop: "why:stale-discovery", words: old discovery result}

  - say: So another UE can register, all the way through.
    screen: traffic
    ue: {register: imsi-001010000000065, at: home-amf1}
    show: {hop: "op:UECM_Registration", words: Registration accept, fold: true}

  - say: >
      A cache only helps with what has been asked before. Nobody has looked for a PCF, so the SCP has nothing to fall
      back on, and says whom it could not reach. Tokens that expire cannot be replaced either.
    clause: 6.10.8.2
    screen: traffic
    call: {as: home-amf1, url: /npcf-am-policy-control/v1/policies/1}
    expect: {status: 504, cause: NRF_NOT_REACHABLE}
    show: {hop: "status:504", words: NRF_NOT_REACHABLE}

  - say: The NRF comes back with its registry, which it had stored.
    screen: registry
    fault: {node: home-nrf, do: start}
    until:
      nodes: {name: home-udm*, nf-status: REGISTERED}
    show: {words: REGISTERED}

  - say: The SCP renews its result as soon as it can, and nothing is stale any more.
    screen: traffic
    call: {as: home-amf1, url: /nudm-sdm/v2/$ue/am-data}
    every: 500ms
    until:
      hops: {decision: stale-discovery, count: 0}
    show: {hop: "from:amf1", words: "200"}
