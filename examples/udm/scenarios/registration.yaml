title: A UE registers and deregisters
lab: ../lab.yaml
steps:
  - ue: {register: imsi-001010000000001}
    expect:
      hops: {to: home-udm, method: PUT, status: 201}
      nodes: {name: home-udm, latency: at most 2s}
  - ue: {deregister: imsi-001010000000001}
    expect:
      hops:
        - {to: home-udm, method: DELETE, status: 204}
        - {to: home-udm, method: PATCH, status: 204}
