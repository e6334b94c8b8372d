title: No service without an access token from the NRF
teaches: oauth2

lab:
  model: B
  plmns:
    visited: off
    home:
      nodes: [nrf, amf1, udm1]

vars:
  ue: imsi-001010000000054

steps:
  - say: >
      Mutual TLS tells a producer who is calling, but not what the caller may do. For that the NRF is an OAuth 2.0
      authorization server. This lab has no SCP, so that the AMF deals with the NRF itself.
    clause: 6.7.3
    screen: overview
    show: {words: nrf}

  - say: >
      Before its first request to a service, the AMF posts its identity and the scope that it wants to /oauth2/token.
      The NRF checks them against the certificate and the registered profiles, and signs a JWT, which the AMF sends as
      a Bearer token.
    clause: TS 33.501 13.4.1.1
    screen: traffic
    call: {as: home-amf1, url: /nudm-sdm/v2/$ue/am-data}
    expect:
      hops:
        - uri: /oauth2/token
          decision: token-granted
          request: {body: has scope=nudm-sdm}
        - to: home-udm1
          request:
            headers: {authorization: Bearer *}
          save: {token: request authorization}
    show: {hop: "op:AccessToken", words: [Nnrf_AccessToken_Get, "scope=nudm-sdm"]}

  - say: >
      The UDM checks the signature with the NRF's public key, and then the audience, scope and expiry, without asking
      the NRF. The AMF uses the token until it nears its expiry.
    screen: traffic
    call: {as: home-amf1, url: /nudm-sdm/v2/$ue/nssai}
    expect:
      hops:
        - {uri: /oauth2/token, count: 0}
        - to: home-udm1
          request:
            headers: {authorization: $token}
    show: {hop: "op:SDM_Get", words: [authorization, scope]}

  - say: >
      A token is good only for its scope. This one is for nudm-sdm; shown to nudm-uecm at the same UDM, it gets 403,
      and WWW-Authenticate names the scope that is needed.
    clause: 6.7.3
    screen: traffic
    name: home-amf1 shows its nudm-sdm token to nudm-uecm
    call:
      as: home-amf1
      url: /nudm-uecm/v1/$ue/registrations/amf-3gpp-access
      headers: {authorization: $token}
    expect:
      status: 403
      headers: {www-authenticate: has insufficient_scope}
    ask:
      question: The AMF shows its valid token for nudm-sdm to another service of the same UDM. What happens?
      choices:
        - It is served, since the UDM is the same
        - 401, since the token is invalid
        - 403, since the scope is wrong
      answer: c
    show: {hop: "status:403", words: insufficient_scope}

  - say: Anything but a token that the NRF signed gets 401, although it comes with the AMF's own certificate.
    clause: 6.7.3
    screen: traffic
    name: home-amf1 shows a token of its own making
    call:
      as: home-amf1
      url: /nudm-sdm/v2/$ue/am-data
      headers: {authorization: Bearer made.up.token}
    expect:
      status: 401
      headers: {www-authenticate: has invalid_token}
    show: {hop: "status:401", words: invalid_token}

  - say: >
      Nor can an NF get a token in another's name: the NRF compares the instance id in the request with the one in the
      TLS certificate.
    clause: TS 33.501 13.4.1.1
    screen: traffic
    name: home-amf1 asks for a token as home-udm1
    call:
      as: home-amf1
      url: home-nrf/oauth2/token
      headers: {content-type: application/x-www-form-urlencoded}
      body: grant_type=client_credentials&nfInstanceId=${home-udm1.instance-id}&nfType=UDM&targetNfType=UDM&scope=nudm-sdm
    expect:
      status: 400
      json: {/error: invalid_client}
    show: {hop: "status:400", words: invalid_client}
