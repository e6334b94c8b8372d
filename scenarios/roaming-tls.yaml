title: Roaming through two SEPPs, with TLS between them
teaches: n32-tls

lab:
  n32:
    security: [tls]
  plmns:
    home:
      nodes: [nrf, scp, sepp, smf1, udm1]
    visited:
      nodes: [nrf, scp, sepp, amf1, smf1]

vars:
  ue: imsi-001010000000061

steps:
  - say: >
      No NF talks to another network directly. Each network has a SEPP at its edge, and N32 joins the two. When they
      started they agreed, on N32-c, how to protect the messages on N32-f. These two chose TLS.
    clause: TS 33.501 13.5
    screen: roaming
    name: look at what the SEPPs agreed
    expect:
      nodes:
        name: "*-sepp"
        json: {/n32/0/mechanism: TLS, /n32/0/established: true}
    show: {words: TLS}

  - say: >
      A home subscriber registers in the visited network, whose AMF needs the home UDM. The visited NRF asks the home
      NRF for it, and for a token. Then the request itself crosses both SEPPs, and each checks it at its edge.
    clause: 6.1.4.3
    screen: traffic
    ue: {register: $ue, at: visited}
    expect:
      path: [visited-amf1, visited-scp, visited-sepp, home-sepp, home-scp, home-udm1]
      hops:
        - {to: visited-sepp, decision: n32f-tls}
        - {from: visited-sepp, to: home-sepp, service: nnrf-disc}
        - {from: visited-sepp, to: home-sepp, uri: /oauth2/token}
    show: {hop: "op:UECM_Registration from:visited-sepp", words: [sepp, Nudm_UECM]}

  - say: >
      On N32-f the message is as the NF wrote it, with the SUPI in its URI, and 3gpp-Sbi-Target-apiRoot names the UDM.
      TLS hides all of it between the SEPPs, so no carrier in between can read or change anything.
    clause: 6.1.4.3.4
    screen: traffic
    name: look at N32-f
    since: scenario
    expect:
      hops:
        from: visited-sepp
        to: home-sepp
        uri: /nudm-uecm/v1/$ue/*
        request:
          headers: {3gpp-sbi-target-apiroot: "has ${home-udm1.fqdn}", 3gpp-sbi-originating-network-id: 999-70*}
    show: {hop: "op:UECM_Registration from:visited-sepp", words: ["imsi-001010000000061", 3gpp-sbi-target-apiroot]}

  - say: >
      This subscriber's ims sessions are home-routed: the visited SMF has the home SMF create the session, across N32,
      and the UE's address comes from home.
    clause: TS 23.502 4.3.2.2.2
    screen: traffic
    ue: {connect: $ue, dnn: ims}
    expect:
      json: {/session/route: home-routed}
      path: [visited-smf1, visited-scp, visited-sepp, home-sepp, home-scp, home-smf1]
    show: {hop: "op:PDUSession_Create from:smf", words: "6. Nsmf_PDUSession_Create", fold: true}

  - say: >
      The SEPP is the only way in. Once the home SEPP has shut down, the visited SEPP can only answer that the network
      is out of reach.
    screen: overview
    fault: {node: home-sepp, do: stop}
    show: {words: ✕ down}

  - say: The visited AMF tries to read the subscription again.
    clause: 6.1.4.3
    screen: traffic
    call: {as: visited-amf1, url: home-udm1/nudm-sdm/v2/$ue/am-data}
    expect: {status: 504, cause: TARGET_PLMN_NOT_REACHABLE}
    show: {hop: "status:504", words: TARGET_PLMN_NOT_REACHABLE, fold: true}
