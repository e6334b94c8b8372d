# Three operators that all roam with each other. The third is smaller and older: its NFs call each other
# directly (Model B), and its SEPP speaks only TLS, while home and visited still agree on PRINS.
#
#   sbilab ue register imsi-001010000000001 --at third
#   sbilab ue register imsi-001020000000001 --at visited

plmns:
  third:
    id: 001-02
    nodes: [nrf, sepp, amf1, smf1, udm1]
    model: B
    n32:
      security: [tls]
