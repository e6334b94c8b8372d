# An NRF, an SCP, an SMF and a UDM in the PLMN of OAI's sample files.
# Point its NFs at the NRF on 127.0.0.1 port 7701, and set `http_version` to 2.
# Take a name out of `nodes` if OAI is to play that part. docs/interoperability.md says what has been tried.

tls: false
oauth2: false
traffic: off

plmns:
  visited: off
  home:
    id: 208-95
    nodes: [nrf, scp, smf1, udm1]
    subscribers:
      - {first: imsi-208950000000001, count: 1000, slices: [1, 222-00007b], dnns: [default, oai]}

nodes:
  home-nrf: {port: 7701}
  home-scp: {port: 7702}
