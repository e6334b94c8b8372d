title: The AMF that a UE has left is told
lab: ../lab.yaml
steps:
  - name: register at the old AMF
    call:
      as: home-amf-old
      method: PUT
      url: /nudm-uecm/v1/imsi-001010000000001/registrations/amf-3gpp-access
      body:
        amfInstanceId: ${home-amf-old.instance-id}
        deregCallbackUri: ${home-amf-old.api-root}/namf-callback/v1/deregistered
        guami: {plmnId: {mcc: "001", mnc: "01"}, amfId: "020041"}
        ratType: NR
  - ue: {register: imsi-001010000000001}
    until:
      hops: {path: [home-udm, home-scp, home-amf-old], status: 204, count: 1}
    within: 5s
