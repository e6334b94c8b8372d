title: Two SCPs that route to each other, and how the loop ends
teaches: loop-detection

lab:
  oauth2: false
  plmns:
    visited: off
    home:
      nodes: [nrf, scp1, scp2, amf1, udm1]
  nodes:
    home-amf1: {model: C, scps: [home-scp1]}
    home-udm1: {model: B}
    # The mistake: each takes the other to be nearer to the UDM.
    home-scp1:
      routes: {host: udm1.5gc.mnc001.mcc001.3gppnetwork.org, via: home-scp2}
    home-scp2:
      routes: {host: udm1.5gc.mnc001.mcc001.3gppnetwork.org, via: home-scp1}

vars:
  data: /nudm-sdm/v2/imsi-001010000000060/am-data

steps:
  - say: >
      A request may pass several SCPs. This lab has a routing mistake: scp1 sends requests for the UDM to scp2, and
      scp2 sends them to scp1.
    clause: 6.10.10.1
    screen: overview
    show: {words: [scp1, scp2]}

  - say: >
      Each SCP adds its name to Via. When the request comes back, scp1 finds its own name there, and refuses it with
      MSG_LOOP_DETECTED. The Server header tells the AMF who refused.
    clause: 6.10.10.3
    screen: traffic
    call: {as: home-amf1, url: $data}
    expect:
      status: 400
      cause: MSG_LOOP_DETECTED
      headers:
        server: SCP-${home-scp1.fqdn}
      path: [home-amf1, home-scp1, home-scp2, home-scp1]
      hops:
        from: home-scp2
        to: home-scp1
        request:
          headers: {via: "*${home-scp1.fqdn}*${home-scp2.fqdn}"}
    ask:
      question: The AMF sends a request for the UDM into this loop. How does it end?
      choices:
        - An SCP sees that it has had the request before, and refuses it
        - It circles until its time runs out
        - An SCP sends it straight to the UDM
      answer: a
    show: {hop: "from:scp2", words: [MSG_LOOP_DETECTED, "via:"]}

  - say: >
      The other safeguard is a budget, 3gpp-Sbi-Max-Forward-Hops. An SCP takes one off whenever it forwards to another
      SCP, and may not do so at 0. With a budget of 1 the request ends at scp2, before it has gone round.
    clause: 6.10.10.2
    screen: traffic
    name: home-amf1 sends it with a budget of one hop
    call:
      as: home-amf1
      url: $data
      headers: {3gpp-Sbi-Max-Forward-Hops: 1; nodetype=scp}
    expect:
      status: 502
      cause: MAX_SCP_HOPS_REACHED
      path: [home-amf1, home-scp1, home-scp2]
    show: {hop: "from:scp1", words: [MAX_SCP_HOPS_REACHED, max-forward-hops]}

  - say: >
      Neither request reached the UDM. These safeguards do not mend the routes; they turn a request that would circle
      until it timed out into a prompt error that names the fault.
    screen: traffic
    filter: service:nudm-sdm
    name: look at the UDM
    since: scenario
    expect:
      hops: {to: home-udm1, service: nudm-sdm, count: 0}
    show: {words: Nudm_SDM_Get}
