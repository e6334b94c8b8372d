title: PRINS hides the subscriber and leaves the rest readable
teaches: encryption

lab:
  n32:
    security: [prins]

vars:
  ue: imsi-001010000000062

steps:
  - say: >
      Operators often reach each other through IPX carriers, which need to read parts of a message. TLS from SEPP to
      SEPP would shut them out, so PRINS protects each message instead. On N32-c the SEPPs have agreed a cipher suite
      and what to encrypt, and derived keys from that TLS connection.
    clause: TS 33.501 13.2.2
    screen: roaming
    name: look at what the SEPPs agreed
    expect:
      nodes:
        name: "*-sepp"
        json: {/n32/0/mechanism: PRINS, /n32/0/suite: A*GCM}
    show: {words: PRINS}

  - say: >
      A home subscriber registers in the visited network. The visited SEPP rewrites each request as JSON, seals it in a
      JWE and POSTs it to n32f-process. The home SEPP verifies it, and rebuilds the request for the UDM.
    clause: TS 33.501 13.2.4
    screen: traffic
    ue: {register: $ue, at: visited}
    expect:
      path: [visited-amf*, visited-scp, visited-sepp, home-sepp, home-scp, home-udm*]
      hops:
        - {from: visited-sepp, to: home-sepp, uri: has /n32f-process, decision: prins-opened}
        - {from: visited-sepp, to: home-sepp, service: nudm-*, count: 0}
        - {to: home-udm*, uri: /nudm-uecm/v1/$ue/*, status: 201}
    show: {hop: "op:UECM_Registration to:home-sepp", words: n32f-process}

  - say: >
      Compare a message with what a carrier would see. The method, the service and most fields are readable, though
      protected against change. The SUPI and the access token are encrypted, and an encBlockIndex stands where each
      was.
    clause: TS 33.501 13.2.4.3
    screen: roaming
    name: look for the SUPI in the readable part
    since: scenario
    expect:
      hops:
        - notes:
            /prins/request/line: has /nudm-uecm/v1/$ue/
            /prins/request/visible: "*nudm-uecm*encBlockIndex*"
            /prins/request/protected: has $ue
        - {notes: {/prins/request/visible: has $ue}, count: 0}
        - {notes: {/prins/request/visible: has Bearer}, count: 0}
    show: {hop: "op:UECM_Registration", words: ["◆", encBlockIndex]}

  - say: >
      Responses are protected in the same way, errors too. This subscriber may not roam: N32-f reports 200, because it
      delivered the message, and the UDM's 403 is inside.
    clause: TS 33.501 13.2.4.8
    screen: traffic
    ue: {register: imsi-001010000000091, at: visited}
    expect:
      status: 403
      cause: ROAMING_NOT_ALLOWED
      hops:
        uri: has /n32f-process
        status: 200
        notes: {/prins/response/line: has 403}
    ask:
      question: The home UDM will refuse the next roamer with 403. What status does the IPX see on N32-f?
      choices:
        - 200, with the 403 inside the message
        - 403, as the UDM sent it
        - 502, from the home SEPP
      answer: a
    show: {hop: "op:UECM_Registration to:home-sepp", words: "carrying 403"}
