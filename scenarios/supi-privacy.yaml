title: A visited network learns who a UE is only after it has been authenticated
teaches: suci

lab: full

vars:
  ue: imsi-001010000000072

steps:
  - say: >
      Before 5G, a phone sent its IMSI in clear to any base station that asked. A 5G UE sends a SUCI instead: its
      network's codes in clear, for routing, and the rest encrypted with the home network's public key.
    clause: TS 33.501 6.12.2
    screen: overview

  - say: >
      A UE registers abroad. Open the first request. The SUCI shows the network 001-01, protection scheme 1 and key 1.
      The UE's number is nowhere in the request or its answer. Only the home UDM has the private key.
    clause: TS 33.501 6.12.5
    screen: traffic
    ue: {register: $ue, at: visited}
    expect:
      hops:
        - from: visited-amf*
          method: POST
          service: nausf-auth
          request:
            headers: {3gpp-sbi-correlation-info: absent}
            json: {/supiOrSuci: suci-0-001-01-0-1-1-*}
          response: {body: lacks imsi-}
          save: {first: request /supiOrSuci}
        - {to: home-udm*, decision: suci-revealed, response: {json: {/supi: $ue}}}
    show: {hop: "service:nausf-auth", fold: true}

  - say: >
      The visited network needs the SUPI to serve the UE, and gets it with the news that the UE has answered rightly.
      Someone who merely repeats an overheard SUCI learns nothing.
    clause: TS 33.501 6.1.3.2
    name: look at the confirmation
    screen: traffic
    since: scenario
    expect:
      hops: {from: visited-amf*, method: PUT, service: nausf-auth, response: {json: {/supi: $ue}}}
    show: {hop: "service:nausf-auth method:PUT", fold: true}

  - say: The UE registers again. It makes a new key pair for each SUCI, so no listener can tell that two are the same UE's.
    clause: TS 33.501 C.3.2
    screen: traffic
    ue: {register: $ue, at: visited}
    expect:
      hops: {from: visited-amf*, method: POST, service: nausf-auth, request: {json: {/supiOrSuci: not $first}}}
    show: {hop: "service:nausf-auth", fold: true}

  - say: A USIM with no public key uses the null scheme. Its SUCI has the same form, and ends in its number.
    clause: TS 33.501 C.2
    screen: traffic
    ue: {register: imsi-001010000000088, at: visited}
    expect:
      hops: {from: visited-amf*, service: nausf-auth, request: {json: {/supiOrSuci: suci-0-001-01-0-0-0-0000000088}}}
    show: {hop: "service:nausf-auth", fold: true}

  - say: This USIM holds a key that its network does not have. The UDM cannot tell who it is, and says why.
    clause: TS 29.503 6.3.7.3
    screen: traffic
    ue: {register: imsi-001010000000096, at: visited}
    expect: {status: 403, cause: INVALID_HN_PUBLIC_KEY_IDENTIFIER}
    show: {hop: "status:403", fold: true}
