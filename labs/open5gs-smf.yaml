# The SMF of Open5GS under the lab's AMFs. The UDM and the PCF are the lab's too.
# docs/interoperability.md has the settings for the Open5GS side.

# Open5GS asks for no access tokens.
tls: false
oauth2: false
traffic: off

plmns:
  visited: off
  home: {nodes: [nrf, scp, amf1, amf2, udm1, udm2, pcf1]}

nodes:
  home-nrf: {port: 7701}
  home-scp: {port: 7702}
  home-smf1: {external: "http://127.0.0.4:7777"}
