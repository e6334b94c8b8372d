title: Registrations time out; find who holds them up

lab:
  limits: {response-ms: 3000}
  plmns:
    visited: off
    home:
      nodes: [nrf, scp, amf1, udm1]

vars:
  ue: imsi-001010000000072

steps:
  - say: An upgrade has just been rolled out in this network.
    screen: traffic
    name: roll the upgrade out
    fault: {node: home-udm1, delay: 5s, service: nudm-sdm}

  - say: Since then registrations take seconds, and fail.
    screen: traffic
    ue: {register: $ue}
    expect: {ok: false}
    show: {hop: "op:SDM_Get status:error", words: Registration reject, fold: true}

  - say: >
      The AMF gets its error from the SCP. Is the SCP to blame? Find the node that is slow and mend it. The key z
      unfolds the ladder.
    task:
      hints:
        - Compare the times at the left of the ladder. Who is waiting for whom?
        - On screen 1, select the node that did not answer. The key m mends it.
    fault: {node: home-udm1, do: clear}

  - say: >
      Only the UDM's Nudm_SDM service was slow. The SCP gave up a little before the AMF would have, and so could say who
      had not answered. The node that reports an error is often not the one that caused it.
    clause: 6.11.2
    ue: {register: $ue}
    show: {hop: "op:SDM_Get", words: Registration accept, fold: true}
