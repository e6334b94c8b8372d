# One PLMN with a place for a NEF of your own, and mocks of two of its peers.
#
#   sbilab issue-cert home-nef      gives it a certificate, the CA and the NRF's token key
#   sbilab call --as home-amf1 POST /npcf-am-policy-control/v1/policies -d '{"supi": "imsi-001010000000001"}'
#
# To put your own UDM in place of the built-in ones, give `home-udm1` an `external` and turn `home-udm2` off.

traffic: off

# The mocks below are for your NF to call. Without this line the AMFs would call them too, and the AUSF refuses everyone.
ignores: [AUSF, PCF]

plmns:
  visited: off

nodes:
  home-sepp: off

  home-nef:
    external: https://127.0.0.1:8443

  home-pcf:
    mock:
      - method: POST
        path: /npcf-am-policy-control/v1/policies
        status: 201
        headers:
          location: "{api-root}/npcf-am-policy-control/v1/policies/{id}"
        body: {suppFeat: "0"}
      - method: GET
        path: /npcf-am-policy-control/v1/policies/{policy}
        body: {suppFeat: "0"}
      - method: DELETE
        path: /npcf-am-policy-control/v1/policies/{policy}

  home-ausf:
    mock:
      - method: POST
        path: /nausf-auth/v1/ue-authentications
        status: 403
        cause: AUTHENTICATION_REJECTED
