# The AMF of Open5GS over the lab's SMF, UDM, AUSF, PCF and NSSF. Attach a gNB and a UE to that AMF.
# docs/interoperability.md has the settings for the Open5GS side, and the UE's keys.

# Open5GS asks for no access tokens.
tls: false
oauth2: false
traffic: off

plmns:
  visited: off
  home: {nodes: [nrf, scp, smf1, smf2, udm1, udm2, ausf1, pcf1, nssf1]}

nodes:
  home-nrf: {port: 7701}
  home-scp: {port: 7702}
  home-amf1: {external: "http://127.0.0.5:7777"}
