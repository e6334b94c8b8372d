# An sbilab lab file. As it stands it is the default lab, just as an empty file is: the PLMNs home (001-01)
# and visited (999-70), each with nrf, scp, sepp, amf1, amf2, smf1, smf2, udm1 and udm2.
#
# Remove the # before what you want to change, and check the result with `sbilab validate`.

# ---- Settings for every node. A PLMN or a node can give any of them again. ----

#model: D                  # A: configured peers, B: discovery, C: through an SCP, D: the SCP discovers
#tls: true                 # mutual TLS inside the PLMNs
#oauth2: true              # access tokens
#strict: false             # true refuses harmless departures from the specification instead of noting them
#binding: nf-set           # or nf-instance, nfservice-set, nfservice-instance

#mechanisms:               # turn one off to see what it is for
#  priority: true
#  shedding: true
#  load-control: true
#  overload-control: true
#  adaptive-throttling: true
#  overload-redirect: true
#  reselection: true
#  binding: true
#  loop-detection: true
#  discovery-cache: true
#  recording: true

#limits:
#  body-bytes: 4194304
#  response-ms: 10000

#heartbeat: 10s            # or off
#token-algorithm: ES256    # or RS256, RS512

#addressing: target-api-root   # or telescopic
#n32:
#  security: [prins, tls]      # best first
#  suites: [A256GCM, A128GCM]
#  encrypt: [ue-id, location, key-material, authentication-material, authorization-token, other]

# ---- The lab as a whole ----

#traffic:                  # or `traffic: off`
#  rate: 3                 # procedures a second
#  roaming: 30             # percentages
#  emergency: 2
#  mps: 3
#  mix: {register: 25, connect: 25, modify: 20, release: 15, deregister: 15}

#seed: 1                   # makes random choices repeat
#base-port: 29500          # the control API; the nodes take the ports after it; 0 takes free ones

# ---- PLMNs: change home or visited, remove one with `off`, or add more ----

#plmns:
#  home:
#    id: 001-01
#    subscribers:          # in place of the default million; later entries count over earlier ones
#      - first: imsi-001010000000001
#        count: 10000
#        slices: [1, 1-000001]
#        dnns: [internet, ims]
#        home-routed: [ims]
#      - first: imsi-001010000000091
#        roaming: false
#      # - csv: subscribers.csv
#    partners:
#      visited: {rate: 500}            # what differs from `n32`, or off
#  visited:
#    model: B
#  third:
#    mcc: 001
#    mnc: 02
#    nodes: [nrf, scp, sepp, amf1, smf1, udm1]

# ---- Nodes: change one, remove one with `off`, or add more ----

#nodes:
#  home-udm*:              # a pattern
#    capacity: 500         # requests a second
#    rate-limit: 200       # for each consumer
#  home-udm3:              # a new member of the UDM set
#    priority: 2           # the lowest is chosen first
#    weight: 50
#    locality: east
#    prefix: /core
#  visited-smf2: off
#  home-nef:               # your own NF; `sbilab issue-cert home-nef` gives it a certificate
#    external: https://127.0.0.1:8443
#  home-pcf:               # registers as a PCF and answers from rules
#    mock:
#      - method: GET
#        path: /npcf-am-policy-control/v1/policies/{policy}
#        body: {suppFeat: "0"}

# ---- IPX providers, which carry PRINS messages between the SEPPs ----

#ipx:
#  ipx1:
#    between: [home, visited]
#    may-modify: ["header:x-ipx-transit"]
#    edits:
#      - {at: "header:x-ipx-transit", value: ipx1}
