title: The UDM sends heartbeats, deregisters when it is stopped, and comes back
lab: ../lab.yaml
steps:
  - until:
      hops: {from: home-udm, to: home-nrf, method: PATCH, status: 2xx}
    within: 5s
  - fault: {node: home-udm, do: stop}
    expect:
      nodes: {name: home-udm, state: stopped, nf-status: absent}
  - fault: {node: home-udm, do: start}
  - ue: {register: imsi-001010000000001}
