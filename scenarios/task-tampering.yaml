title: As the IPX, misbehave without spoiling the request

lab: ipx

vars:
  data: /nudm-sdm/v2/imsi-001010000000075/am-data

steps:
  - say: An IPX carries the PRINS messages between these two networks.
    screen: traffic
    call: {as: visited-amf1, url: $data}
    show: {hop: "op:SDM_Get to:ipx", words: n32f-process}

  - say: >
      You run the IPX. Misbehave so that the home SEPP catches you, and yet the AMF gets its answer. Select the IPX on
      screen 1, and press i.
    screen: overview
    select: ipx1
    task:
      hints:
        - Any change to a message, signed or not, gets the whole message refused.
        - So leave the message as it is.
    fault: {node: ipx1, tamper: replay}

  - say: >
      A replayed message is a true copy, so it passes every check of integrity. The SEPP served the first, and knew the
      second by its sequence number.
    clause: TS 33.501 13.2.4.4
    call: {as: visited-amf1, url: $data}
    within: 5s
    until:
      hops: {to: home-sepp, decision: prins-replayed}
    show: {words: ipx1}
