title: The PCF decides what a session gets, and changes it while it runs
teaches: policy

lab: full

vars:
  ue: imsi-001010000000073

steps:
  - say: >
      The subscription says what a UE may have. The PCF says what it gets now, by the operator's rules. When a UE
      registers, its AMF makes a policy association for it at the PCF of the network that it is in.
    clause: TS 23.502 4.16.1.2
    screen: traffic
    ue: {register: $ue, at: visited}
    expect:
      hops: {to: visited-pcf*, service: npcf-am-policy-control, status: 201}
    show: {hop: "service:npcf-am", fold: true}

  - say: >
      The SMF that anchors a session makes another. This session breaks out locally, so the visited PCF decides. The
      SMF reports the subscribed 100 Mbit/s, and a rule for roamers allows 20.
    clause: TS 29.512 4.2.2.2
    screen: traffic
    ue: {connect: $ue, dnn: internet}
    expect:
      json: {/session/ambr_mbps: 20}
      hops: {to: visited-pcf*, request: {json: {/subsSessAmbr/downlink: 100 Mbps}}, decision: policy-decided}
    show: {hop: "service:npcf-sm", fold: true}

  - say: This session is home-routed. Its anchor is the H-SMF, so the home PCF decides, and it has no such rule.
    clause: TS 23.502 4.3.2.2.2
    screen: traffic
    ue: {connect: $ue, dnn: ims}
    expect:
      json: {/session/ambr_mbps: 100}
      hops: {to: home-pcf*, service: npcf-smpolicycontrol, status: 201}
    ask:
      question: The next session is home-routed. Whose PCF decides its bit rate?
      choices: [The visited network's, The home network's]
      answer: b
    show: {hop: "service:npcf-sm", fold: true}

  - say: >
      The home operator now slows that session down, as `sbilab policy` would. The PCF calls the H-SMF back with
      UpdateNotify. The change goes on across the SEPPs to the V-SMF, and through the AMF to the UE.
    clause: TS 29.512 4.2.3.2
    screen: traffic
    command: {node: home-pcf1, name: policy, with: {supi: $ue, set: {ambr-mbps: 5}}}
    until:
      hops:
        - {from: home-pcf1, uri: "*/update", status: 204, request: {body: has 5 Mbps}}
        - {to: visited-amf*, uri: "*/n1-n2-messages"}
    show: {hop: "op:UpdateNotify", fold: true}

  - say: A rule can also refuse. This subscriber may register.
    screen: traffic
    ue: {register: imsi-001010000000099}

  - say: But the PCF denies it any session, and the SMF undoes what it had prepared.
    clause: TS 29.512 4.2.2.2
    screen: traffic
    ue: {connect: imsi-001010000000099}
    expect: {status: 403, cause: POLICY_CONTEXT_DENIED}
    show: {hop: "status:403", fold: true}

  - say: Each association ends with what it was made for. When the first UE leaves, all three are deleted.
    clause: TS 23.502 4.2.2.3.2
    screen: traffic
    ue: {deregister: $ue}
    expect:
      hops:
        - {to: "*-pcf*", service: npcf-smpolicycontrol, uri: "*/delete", status: 204, count: 2}
        - {to: visited-pcf*, method: DELETE, status: 204}
    show: {hop: "service:npcf", fold: true}
