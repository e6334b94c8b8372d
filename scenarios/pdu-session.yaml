title: A PDU session is a resource, with an address and a binding
teaches: binding

lab:
  plmns:
    visited: off
  nodes:
    home-sepp: off

vars:
  ue: imsi-001010000000055

steps:
  - say: A PDU session connects a UE to a data network, and an SMF manages it. First the UE must register.
    screen: traffic
    ue: {register: $ue, at: home-amf1}
    show: {hop: "op:UECM_Registration", words: Registration accept, fold: true}

  - say: >
      The AMF POSTs the UE's request to the collection sm-contexts, as a binary part beside the JSON. The SMF answers
      201 Created, with the new resource's URI in Location. Then it sends the UE its address through the AMF, in
      N1N2MessageTransfer, and registers at the UDM.
    clause: TS 23.502 4.3.2.2.1
    screen: traffic
    ue: {connect: $ue, dnn: internet, at: home-amf1}
    until:
      json: {/session/address: 10.*}
      hops:
        - to: home-smf*
          uri: /nsmf-pdusession/v1/sm-contexts
          status: 201
          request:
            headers: {content-type: multipart/related*}
          response:
            headers: {location: has /sm-contexts/}
          save: {smf: to}
        - {to: home-udm*, method: PUT, uri: has /smf-registrations/}
        - {to: home-amf1, uri: has /n1-n2-messages, status: 200}
    show: {hop: "op:CreateSMContext", words: [establishment request, location], fold: true}

  - say: >
      The 201 also had a binding indication, 3gpp-Sbi-Binding. It says who else can serve this resource: here any SMF
      of the NF set. The AMF stores it with the URI.
    clause: 6.12.2
    screen: bindings
    select: home-amf1
    name: look at the binding
    since: scenario
    expect:
      hops:
        to: $smf
        status: 201
        response:
          headers: {3gpp-sbi-binding: has bl=nf-set}
    show: {words: nf-set}

  - say: >
      Later requests are not for "an SMF" but for this resource. The AMF names its SMF in 3gpp-Sbi-Target-apiRoot, and
      repeats the binding in 3gpp-Sbi-Routing-Binding, in case the SCP has to find another.
    clause: 6.12.1
    screen: traffic
    ue: {modify: $ue, at: home-amf1}
    expect:
      hops:
        - uri: has /modify
          path: [home-amf1, home-scp, $smf]
          request:
            headers: {3gpp-sbi-target-apiroot: present, 3gpp-sbi-routing-binding: has bl=nf-set}
        - {service: nsmf-pdusession, decision: selected, count: 0}
    show: {hop: "op:UpdateSMContext", words: [3gpp-sbi-target-apiroot, 3gpp-sbi-routing-binding], fold: true}

  - say: >
      On release the SMF frees the address, deletes its registration at the UDM, and notifies the AMF that the resource
      is gone.
    clause: TS 23.502 4.3.4.2
    screen: traffic
    ue: {release: $ue, at: home-amf1}
    until:
      hops:
        - {to: home-udm*, method: DELETE, uri: has /smf-registrations/}
        - to: home-amf1
          request:
            json: {/statusInfo/resourceStatus: RELEASED}
    show: {hop: "op:SMContextStatusNotify", words: RELEASED, fold: true}
