# The default lab with an IPX between the SEPPs. It reads only what PRINS leaves in clear, and signs the one
# change that the operators allow it:
#
#   sbilab ue register imsi-001010000000001 --at visited
#
# Make it misbehave, and the receiving SEPP refuses the message and reports it over N32-c:
#
#   sbilab fault ipx1 tamper alter

n32:
  security: [prins]

ipx:
  ipx1:
    between: [home, visited]
    may-modify: ["header:x-ipx-transit"]
    edits:
      - at: "header:x-ipx-transit"
        value: ipx1
