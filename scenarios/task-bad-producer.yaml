title: Take a faulty UDM out of service, in good order

lab:
  plmns:
    visited: off
  nodes:
    home-sepp: off

vars:
  data: /nudm-sdm/v2/imsi-001010000000073/am-data

steps:
  - say: One of the two UDMs has a damaged disk. It still sends heartbeats, so the NRF lists it.
    screen: traffic
    name: damage a disk
    fault: {node: home-udm2, reject: 100, cause: SYSTEM_FAILURE}

  - say: About half of the requests for subscriber data now fail. A 500 is not retried elsewhere.
    screen: traffic
    name: ask until a request fails
    call: {as: home-amf1, url: $data}
    every: 50ms
    until: {status: 500}
    show: {hop: "to:udm", words: SYSTEM_FAILURE}

  - say: >
      The spare part comes tomorrow, so do not mend it. Make every request succeed now, and see that the NRF no longer
      lists the faulty UDM.
    task:
      hints:
        - The ladder tells which UDM answers 500.
        - A node that is killed tells nobody. One that is stopped with s deregisters first.
    fault: {node: home-udm2, do: stop}

  - say: >
      The UDM deregistered, and the NRF notified the SCP, which no longer tries it. After a crash the NRF would have
      listed it until its heartbeats were missed, and the SCP would have found out by failing.
    clause: TS 29.510 5.2.2.4
    name: send ten requests
    call: {as: home-amf1, url: $data}
    repeat: 10
    expect:
      nodes: {name: home-udm2, nf-status: absent}
    show: {hop: "to:udm1", words: udm1}
