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
      The two UDMs have the same priority and capacity in their NF profiles, so the SCP has no reason to prefer either.
      To begin with, give both plenty of room.
    clause: TS 29.510 6.1.6.2.2
    screen: overload
    select: home-udm1
    fault: {node: home-udm*, capacity: 1000}

  - say: UEs register, and the SCP draws a UDM at random for each request. Each gets about half.
    screen: overload
    traffic: {rate: 16, roaming: 0, mix: {register: 1}}
    until:
      nodes:
        - {name: home-udm*, requests: at least 100}
        - {name: home-udm1, share: 38 to 62}

  - say: >
      Now udm1 loses most of its resources. Its profile's capacity does not change, but it measures its load and puts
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

  - say: When the traffic stops, the load that udm1 reports falls again.
    screen: overload
    select: home-udm1
    traffic: {rate: 0}
    until:
      nodes: {name: home-udm1, load: at most 50}
