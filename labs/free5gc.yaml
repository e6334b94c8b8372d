# An NRF, an SCP, an SMF and a UDM in the PLMN of free5GC's sample files.
# Set `nrfUri` to http://127.0.0.1:7701 in each NF's file.
# Take a name out of `nodes` if free5GC is to play that part. docs/interoperability.md says what has been tried.

tls: false
oauth2: false
traffic: off

plmns:
  visited: off
  home:
    id: 208-93
    nodes: [nrf, scp, smf1, udm1]
    subscribers:
      - {first: imsi-208930000000001, count: 1000, slices: [1-010203, 1-112233], dnns: [internet]}

nodes:
  home-nrf: {port: 7701}
  home-scp: {port: 7702}
