title: A UE moves to another AMF set, and its session follows
teaches: binding

lab: full

vars:
  ue: imsi-001010000000074

steps:
  - say: >
      The members of an AMF set share their contexts, but two sets share nothing. Here amf1 and amf2 are one set, and
      amf3 and amf4 another. A UE registers at the first.
    screen: overview
    ue: {register: $ue, at: home-amf1}

  - say: It makes a PDU session. The AMF keeps the session's URI, with a binding that names the SMF's set.
    clause: 6.12.2
    screen: bindings
    ue: {connect: $ue}
    expect:
      save: {address: /session/address}
      hops: {to: home-smf*, uri: /nsmf-pdusession/v1/sm-contexts, save: {smf: to}}

  - say: That SMF crashes. The UE does not notice.
    screen: overview
    fault: {node: $smf, do: crash}

  - say: >
      The UE moves into the second set's area. The new AMF authenticates it, and fetches its context from the old set
      with UEContextTransfer. The context has the session's URI and its binding.
    clause: TS 23.502 4.2.2.2.2
    screen: traffic
    ue: {move: $ue}
    expect:
      json: {/node: home-amf3}
      hops:
        - from: home-amf3
          uri: /namf-comm/v1/ue-contexts/$ue/transfer
          response: {json: {/ueContext/sessionContextList/0/smfBindingInfo: has smfset}}
        - {from: home-amf3, uri: /namf-comm/v1/ue-contexts/$ue/transfer-update, status: 200}
    show: {hop: "op:UEContextTransfer", fold: true}

  - say: >
      The new AMF has never talked to that SMF, but the binding led it to the other member of the SMF's set, which it
      told where to reach the UE now. The UDM told the old set that the UE has left.
    clause: 6.12.1
    name: look at the rest of the move
    screen: traffic
    since: scenario
    until:
      hops:
        - {to: home-smf*, status: 2xx, request: {json: {/servingNfId: "${home-amf3.instance-id}"}}}
        - {to: home-amf*, request: {json: {/deregReason: UE_REGISTRATION_AREA_CHANGE}}, status: 204}
    show: {hop: "service:nsmf-pdusession", fold: true}

  - say: The session has kept its address, and goes on through the new AMF.
    screen: traffic
    ue: {modify: $ue}
    expect:
      json: {/node: home-amf3, /session/address: $address}
