# The full lab: each UE is authenticated, gets a policy and a slice, and can move to a second AMF set.
#
#   sbilab ue register imsi-001010000000001 --at visited
#   sbilab ue connect imsi-001010000000001 --dnn ims
#   sbilab policy imsi-001010000000001 --ambr-mbps 5
#   sbilab ue move imsi-001010000000001
#
# Every subscriber has the published test keys, unless its entry gives `k`, and `op` or `opc`.

plmns:
  home:
    nodes: &nodes [nrf, scp, sepp, amf1, amf2, amf3, amf4, smf1, smf2, udm1, udm2, ausf1, ausf2, pcf1, pcf2, nssf1, nssf2]
    slices: [1, 1-000001]
    slice-mapping:
      visited: {1-000002: 1-000001}
    subscribers:
      - {first: imsi-001010000000001, count: 1000000, slices: [1, 1-000001]}
      - {first: imsi-001010000000091, roaming: false}
      - {first: imsi-001010000000092, dnns: [internet]}
      - {first: imsi-001010000000093, mps: true}
      - {first: imsi-001010000000094, enabled: false}
      - {first: imsi-001010000000098, slices: [2]}        # a slice that neither network has
    usims:                                                # cards that differ from their subscriptions
      - {supi: imsi-001010000000088, suci-key: 0}         # the null scheme
      - {supi: imsi-001010000000089, suci-key: 2}         # profile B
      - {supi: imsi-001010000000095, k: 000102030405060708090a0b0c0d0e0f}
      - {supi: imsi-001010000000096, suci-key: 9}         # a key that the UDM does not have
      - {supi: imsi-001010000000097, ahead: true}         # the UDM's sequence number is always stale

  visited:
    nodes: *nodes
    slices: [1, 1-000002]
    slice-mapping:
      home: {1-000001: 1-000002}                          # a roamer's slice 1-000001 is 1-000002 here
    subscribers:
      - {first: imsi-999700000000001, count: 1000000, slices: [1, 1-000002]}

nodes:
  "*-amf3": {set: 2}
  "*-amf4": {set: 2}

# The rules of both networks' PCFs. Where several apply, the later counts.
policy:
  - {dnn: internet, roaming: true, ambr-mbps: 20}
  - {supi: imsi-001010000000090, after: 3s, ambr-mbps: 1} # throttled, by UpdateNotify
  - {supi: imsi-001010000000099, deny: true}
