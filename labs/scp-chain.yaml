# One PLMN with two SCP domains. The AMFs and SMFs are in `edge` and the UDMs in `core`, so a call to a UDM
# passes both SCPs, and Via and 3gpp-Sbi-Max-Forward-Hops show it:
#
#   sbilab ue register imsi-001010000000001
#
# The AMFs may also use the core's SCP, and fail over to it:
#
#   sbilab fault home-scp1 stop

max-hops: 3

traffic:
  roaming: 0

plmns:
  visited: off
  home:
    nodes: [nrf, scp1, scp2, amf1, amf2, smf1, smf2, udm1, udm2]
    domains: [edge]

nodes:
  home-scp2:
    domains: [core]
  home-udm*:
    domains: [core]
  home-amf*:
    scps: [home-scp1, home-scp2]
  home-smf*:
    scps: [home-scp1, home-scp2]
