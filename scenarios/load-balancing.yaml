title: Requests follow the load that producers report
teaches: load-control

lab:
  plmns:
    visited: off
  nodes:
    home-sepp: off
  # So that nothing but load control moves the traffic.
  mechanisms: {overload-control: false, adaptive-throttling: false, overload-redirect: false}

steps:
  - say: >
      The two UDMs have the same priority and weight in their NF profiles, so the SCP has no reason to prefer either.
      To begin with, give each a capacity of 1,000 requests a second.
    clause: TS 29.510 6.1.6.2.2
    screen: overload
    select: home-udm1
    fault: {node: home-udm*, capacity: 1000}
    show: {words: [home-udm1, "1.0k"]}

  - say: UEs register, and the SCP draws a UDM at random for each request. Each gets about half.
    screen: overload
    select: home-udm1
    traffic: {rate: 16, roaming: 0, mix: {register: 1}}
    until:
      nodes:
        - {name: home-udm*, requests: at least 100}
        - {name: home-udm1, share: 38 to 62}
    show: {words: [home-udm1, offered]}

  - say: >
      Now udm1 loses most of its resources. Its profile's weight does not change, but it measures its load and puts
      that on its responses, as Load Control Information (LCI) in 3gpp-Sbi-Lci.
    clause: 6.3.3
    screen: overload
    select: home-udm1
    fault: {node: home-udm1, capacity: 6}
    within: 20s
    until:
      nodes: {name: home-udm1, load: at least 70}
      hops:
        to: home-udm1
        response:
          headers: {3gpp-sbi-lci: has Load-Metric}
    ask:
      question: udm1 is about to lose most of its resources. How will the SCP learn of it first?
      choices:
        - From a new weight in its NF profile
        - From a header on its responses
        - From 503 errors
      answer: b
    show: {words: sends LCI}

  - say: >
      The SCP weighs each UDM by the room that it has left, and so sends most requests to udm2. Load control asks
      nobody to drop anything: it only spreads the work, in the hope of avoiding overload.
    clause: 6.3.1
    screen: overload
    select: home-scp
    name: count the requests again
    until:
      nodes:
        - {name: home-udm*, requests: at least 100}
        - {name: home-udm2, share: at least 70}
    show: {words: holds LCI}

  - say: When the traffic stops, the load that udm1 reports falls again.
    screen: overload
    select: home-udm1
    traffic: {rate: 0}
    until:
      nodes: {name: home-udm1, load: at most 50}
    show: {words: sends LCI}
