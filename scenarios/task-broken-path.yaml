title: No roamer gets through; find the broken link

lab: default

vars:
  ue: imsi-001010000000071

steps:
  - say: During the night something fails in one of the two networks.
    screen: traffic
    name: let the night pass
    fault: {node: home-scp, do: crash}

  - say: In the morning every roamer is turned away. Here is one.
    screen: traffic
    ue: {register: $ue, at: visited}
    expect: {ok: false}
    show: {hop: "status:none", words: no response}

  - say: Find the node at which the path to the home UDM breaks, and get this roamer registered.
    task:
      hints:
        - Read the ladder from the top. Which is the last node that a request reaches?
        - On screen 1, select the node that gave no response. The key s starts it.
    fault: {node: home-scp, do: start}

  - say: >
      N32 was up all along. The home SEPP hands requests to its SCP, and a network with only one SCP has a single point
      of failure there, however many UDMs it has.
    clause: 6.10.8.1
    ue: {register: $ue, at: visited}
    every: 1s
    within: 10s
    until:
      path: [visited-amf*, visited-scp, visited-sepp, home-sepp, home-scp, home-udm*]
    show: {hop: "op:UECM", words: Registration accept, fold: true}
