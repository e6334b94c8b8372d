title: A PDU session outlives its SMF
teaches: reselection

lab:
  plmns:
    visited: off
  nodes:
    home-sepp: off

vars:
  ue: imsi-001010000000056

steps:
  - say: >
      The two SMFs form an NF set: they keep their sessions in one store, so either can serve any of them. First a UE
      registers.
    clause: TS 23.501 5.21.3
    screen: traffic
    ue: {register: $ue, at: home-amf1}
    show: {hop: "op:UECM_Registration", words: Registration accept, fold: true}

  - say: >
      It asks for a PDU session. The SCP chooses an SMF, which binds the new session to its whole set.
    clause: 6.12.2
    screen: traffic
    ue: {connect: $ue, at: home-amf1}
    expect:
      save: {address: /session/address}
      hops:
        to: home-smf*
        uri: /nsmf-pdusession/v1/sm-contexts
        status: 201
        save: {smf: to}
    show: {hop: "op:CreateSMContext", words: 3gpp-sbi-binding, fold: true}

  - say: That SMF now crashes. It tells nobody, and the NRF will list it until it has missed its heartbeats.
    screen: overview
    name: crash the session's SMF
    fault: {node: $smf, do: crash}
    show: {words: stopped}

  - say: >
      The UE modifies its session. The AMF still names the dead SMF, but the SCP cannot reach it, and chooses another
      that the routing binding allows. The AMF sees no error, and the UE keeps its address.
    clause: 6.5.3
    screen: traffic
    ue: {modify: $ue, at: home-amf1}
    expect:
      json: {/session/address: $address}
      hops:
        - {from: home-scp, to: home-smf*, decision: reselected, status: 200, save: {heir: to}}
        - {from: home-amf1, service: nsmf-pdusession, status: not 2xx, count: 0}
    ask:
      question: The UE now modifies its session, whose SMF is dead. What happens?
      choices:
        - The request fails, and the UE must set up a new session
        - The other SMF serves it, and the UE keeps its address
        - The request waits until the SMF is back
      answer: b
    show: {hop: "why:reselected", words: [chose, unreachable], fold: true}

  - say: >
      The response told the AMF where the session is now, in 3gpp-Sbi-Target-apiRoot, and the AMF has stored that.
    clause: 6.10.4
    screen: bindings
    select: home-amf1
    name: look at the binding
    since: scenario
    expect:
      nodes:
        name: home-amf1
        json: {/binding_moves: at least 1}
      hops:
        from: home-amf1
        uri: has /modify
        response:
          headers: {3gpp-sbi-target-apiroot: present}
    show: {words: "→ smf"}

  - say: The first SMF comes back, and registers at the NRF again.
    screen: overview
    name: start that SMF again
    fault: {node: $smf, do: start}
    show: {words: [smf1, smf2]}

  - say: The session stays where it has moved to. Nothing needs to move it back.
    screen: traffic
    ue: {release: $ue, at: home-amf1}
    expect:
      path: [home-amf1, home-scp, $heir]
      hops: {to: $smf, service: nsmf-pdusession, count: 0}
    show: {hop: "op:UpdateSMContext", words: UpdateSMContext, fold: true}
