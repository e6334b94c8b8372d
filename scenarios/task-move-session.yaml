title: Move a live session to another SMF

lab:
  plmns:
    visited: off
  nodes:
    home-sepp: off

vars:
  ue: imsi-001010000000074

steps:
  - say: A UE registers.
    screen: traffic
    ue: {register: $ue, at: home-amf1}
    show: {words: Registration accept, fold: true}

  - say: It gets a PDU session. Note which SMF serves it.
    screen: traffic
    ue: {connect: $ue, at: home-amf1}
    expect:
      save: {address: /session/address}
      hops: {to: home-smf*, uri: /nsmf-pdusession/v1/sm-contexts, status: 201, save: {smf: to}}
    show: {hop: "op:CreateSMContext", words: 3gpp-sbi-binding, fold: true}

  - say: >
      That SMF is due for an upgrade. See to it that the session's next request is served by the other SMF, and that the
      UE keeps its address.
    task:
      hints:
        - The binding allows any SMF of the set, but a request goes elsewhere only if it must.
        - Screen 5 tells which SMF serves the session. Stop that one on screen 1, with s.
    name: stop the SMF that serves the session
    fault: {node: $smf, do: stop}

  - say: >
      The SMFs of a set share their sessions, and the binding told the SCP where else to look. That is how operators
      upgrade one instance at a time with no session lost.
    clause: 6.12.1
    ue: {modify: $ue, at: home-amf1}
    expect:
      json: {/session/address: $address}
      hops: {to: $smf, service: nsmf-pdusession, status: 2xx, count: 0}
    show: {hop: "op:UpdateSMContext", words: UpdateSMContext, fold: true}
