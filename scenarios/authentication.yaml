title: A roamer and its home network prove to each other that they share a key
teaches: authentication

lab: full

vars:
  ue: imsi-001010000000071

steps:
  - say: >
      A USIM and its home network's UDM share a secret key, K. Neither ever sends it. In 5G AKA the network sets a
      challenge that only the holder of K can answer, and the AUSF judges the answer.
    clause: TS 33.501 6.1.3.2
    screen: overview
    select: home-ausf1

  - say: >
      A UE registers abroad. The visited AMF asks the home AUSF for a challenge, and the AUSF asks the UDM for a vector.
      The UDM gives the expected answer, XRES*. The AUSF passes on only its hash, so the AMF can check an answer that it
      could not have given.
    clause: TS 33.501 6.1.3.2
    screen: traffic
    ue: {register: $ue, at: visited}
    expect:
      hops:
        - to: home-udm*
          uri: has generate-auth-data
          response: {json: {/authenticationVector/xresStar: present}}
        - from: visited-amf*
          method: POST
          service: nausf-auth
          response: {json: {/5gAuthData/hxresStar: present}, body: lacks kausf}
    show: {hop: "service:nausf-auth", fold: true}

  - say: >
      The AMF then sent the UE's answer, RES*, to the AUSF. So the home network has its own proof that the UE is there,
      and need not take the visited network's word. Only now does it give out the anchor key, and tell the UDM.
    clause: TS 33.501 6.1.4.1a
    name: look at the confirmation
    screen: traffic
    since: scenario
    expect:
      hops:
        - from: visited-amf*
          method: PUT
          service: nausf-auth
          response: {json: {/authResult: AUTHENTICATION_SUCCESS, /kseaf: present}}
        - {from: home-ausf*, uri: /nudm-ueau/v1/$ue/auth-events, status: 201}
    show: {hop: "service:nausf-auth method:PUT", fold: true}

  - say: >
      The proof goes both ways: the challenge is signed with K too. This UE's USIM has another key, so it does not
      recognise the network, and gives no answer.
    clause: TS 33.501 6.1.3.3.1
    screen: traffic
    ue: {register: imsi-001010000000095}
    expect:
      status: 403
      cause: AUTHENTICATION_REJECTED
      hops: {to: home-ausf*, method: PUT, response: {json: {/authResult: AUTHENTICATION_FAILURE}}}
    ask:
      question: The next UE's USIM has the wrong key. Who notices first?
      choices: [The UE, The AMF, The AUSF]
      answer: a
    show: {hop: "service:nausf-auth method:PUT", fold: true}

  - say: >
      Each challenge has a sequence number, so that a recorded one is of no use. This USIM has seen higher numbers than
      the UDM's. It sends its own number back, signed, the UDM goes on from there, and the second challenge succeeds.
    clause: TS 33.501 6.1.3.3.2
    screen: traffic
    ue: {register: imsi-001010000000097}
    expect:
      hops:
        - {from: home-amf*, method: POST, service: nausf-auth, status: 201, count: 2}
        - {to: home-udm*, decision: resynchronised}
    show: {hop: "service:nausf-auth", fold: true}

  - say: >
      Every key is derived from the serving network's name, so a network must not be able to use another's. Here a
      home AMF claims to be the visited network. The AUSF knows where the request came from, and refuses.
    clause: TS 33.501 6.1.2
    screen: traffic
    call:
      as: home-amf1
      url: home-ausf1/nausf-auth/v1/ue-authentications
      body: {supiOrSuci: $ue, servingNetworkName: "5G:mnc070.mcc999.3gppnetwork.org"}
    expect: {status: 403, cause: SERVING_NETWORK_NOT_AUTHORIZED}
    show: {hop: "status:403", fold: true}
