# One network whose only UDM is udm.py. Running this file runs that program.
traffic: off

plmns:
  visited: off
  home:
    nodes: [nrf, scp, amf1]

nodes:
  home-nrf:
    heartbeat: 2s

  home-udm:
    command: [python3, udm.py]

  # The AMF that a UE has left, which the UDM must notify.
  home-amf-old:
    mock:
      - method: POST
        path: /namf-callback/v1/deregistered
        when:
          json: {/deregReason: UE_INITIAL_REGISTRATION}
