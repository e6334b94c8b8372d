title: An IPX may make the agreed changes, and no others
teaches: modification-policy

lab:
  n32:
    security: [prins]
  ipx:
    ipx1:
      may-modify: ["header:x-ipx-transit"]
      edits: {at: "header:x-ipx-transit", value: ipx1}

vars:
  data: /nudm-sdm/v2/imsi-001010000000063/am-data

steps:
  - say: >
      An IPX carries the PRINS messages between these networks. The operators' modification policy lets it add one
      header. It cannot edit the protected message, so it appends a JSON Patch that it has signed. The home SEPP checks
      the signature and the policy, and applies the patch.
    clause: TS 33.501 13.2.4.5
    screen: traffic
    call: {as: visited-amf1, url: $data}
    expect:
      path: [visited-amf1, visited-scp, visited-sepp, ipx1, home-sepp, home-scp, home-udm*]
      hops:
        to: home-udm*
        request:
          headers: {x-ipx-transit: ipx1}
    show: {hop: "op:SDM_Get to:udm", words: x-ipx-transit}

  - say: Now the IPX goes beyond the policy. It adds another header, and signs that too.
    screen: overview
    select: ipx1
    fault: {node: ipx1, tamper: exceed}
    show: {words: ipx1}

  - say: >
      The signature is good, but the change is not allowed. The home SEPP refuses the whole message, and reports it to
      the visited SEPP on N32-c, which does not pass through the IPX.
    clause: TS 33.501 13.2.4.7
    screen: traffic
    call: {as: visited-amf1, url: $data}
    since: scenario
    until:
      ok: false
      hops:
        - {to: home-sepp, decision: prins-modification-refused}
        - from: home-sepp
          to: visited-sepp
          uri: has /n32f-error
          request:
            json: {/n32fErrorType: MODIFICATIONS_INSTRUCTIONS_FAILED}
    ask:
      question: The IPX has signed its change with its proper key. What does the home SEPP do?
      choices:
        - It applies the change
        - It drops the change and passes the message on
        - It refuses the whole message
      answer: c
    show: {hop: "why:prins-modification-refused", words: refused}

  - say: Next the IPX edits the readable part of the message itself, and hopes that nobody notices.
    screen: overview
    select: ipx1
    fault: {node: ipx1, tamper: alter}
    show: {words: ipx1}

  - say: >
      Readable does not mean unprotected. That part is the JWE's additional authenticated data, so the tag no longer
      verifies, and the message goes no further.
    clause: TS 33.501 13.2.4.7
    screen: traffic
    call: {as: visited-amf1, url: $data}
    expect:
      ok: false
      hops:
        - {to: home-sepp, decision: prins-altered}
        - {to: home-udm*, count: 0}
    show: {hop: "why:prins-altered", words: refused}

  - say: Last, the IPX changes nothing, but sends each message twice.
    screen: overview
    select: ipx1
    fault: {node: ipx1, tamper: replay}
    show: {words: ipx1}

  - say: Each message has a sequence number in its nonce. The home SEPP serves the first copy and refuses the second.
    clause: TS 33.501 13.2.4.4
    screen: traffic
    call: {as: visited-amf1, url: $data}
    until:
      hops: {to: home-sepp, decision: prins-replayed}
    expect:
      hops: {to: home-udm*, count: 1}
    show: {hop: "why:prins-replayed", words: refused}
