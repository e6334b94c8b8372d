title: Get the NRF to suspend a UDM

lab:
  heartbeat: 2s
  plmns:
    visited: off
    home:
      nodes: [nrf, scp, amf1, udm1, udm2]

steps:
  - say: Every NF here sends the NRF a heartbeat every two seconds, and is REGISTERED.
    screen: registry
    name: look at the registry
    until:
      nodes: {name: home-udm*, nf-status: REGISTERED}
    show: {words: REGISTERED}

  - say: Get the NRF to keep the profile of home-udm1, but mark it SUSPENDED. Screen 1 has the nodes.
    screen: registry
    task:
      hints:
        - An NF that shuts down in good order deregisters, and then has no profile at all.
        - The NRF suspends an NF whose heartbeats stop without a word. If you stopped it, start it again first.
    fault: {node: home-udm1, do: crash}

  - say: >
      The heartbeats stopped, so the NRF suspended the profile. Discovery no longer returns it, but one heartbeat would
      bring it back.
    clause: TS 29.510 5.2.2.3.2
    name: wait for the NRF to notice
    within: 12s
    until:
      nodes: {name: home-udm1, nf-status: SUSPENDED}
    show: {words: SUSPENDED}
