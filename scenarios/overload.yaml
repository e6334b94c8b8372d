title: An overloaded producer asks for less, and gets it
teaches: overload-control

lab:
  plmns:
    visited: off
  nodes:
    home-sepp: off
  # So that nothing but OCI holds requests back.
  mechanisms: {adaptive-throttling: false, overload-redirect: false}

steps:
  - say: A registration takes three requests to a UDM. Limit each UDM to 5 requests a second.
    screen: overload
    select: home-udm1
    fault: {node: home-udm*, capacity: 5}
    show: {words: home-udm1}

  - say: >
      Far more UEs register than the UDMs can serve. Their queues fill, and they shed the excess with 503
      NF_CONGESTION. That protects them, but each refusal still costs them work.
    clause: 6.4.2.2
    screen: overload
    select: home-udm1
    traffic: {rate: 24, roaming: 0, emergency: 0, mps: 0, mix: {register: 1}}
    until:
      hops: {to: home-udm*, status: 503, cause: NF_CONGESTION}
    show: {words: shed}

  - say: >
      So they add Overload Control Information (OCI) to their responses. 3gpp-Sbi-Oci asks for a percentage less
      traffic, for a period of validity.
    clause: 6.4.3
    screen: overload
    select: home-udm1
    name: wait for the OCI
    since: scenario
    within: 20s
    until:
      hops:
        to: home-udm*
        response:
          headers: {3gpp-sbi-oci: has Overload-Reduction-Metric}
    show: {words: sends OCI}

  - say: >
      The SCP obeys. It would divert that share to another producer, but both are overloaded, so it refuses those
      requests itself: they are the shaded part of its chart. The UDMs spend their time on what they can serve.
    clause: 6.4.3.5
    screen: overload
    select: home-scp
    name: watch the SCP throttle
    until:
      nodes:
        - {name: home-scp, throttled: at least 10}
        - {name: home-udm*, served: at least 10}
    ask:
      question: Both UDMs ask for less traffic. What does the SCP do with the excess?
      choices:
        - It sends it to the other UDM
        - It queues it until they recover
        - It refuses those requests itself
      answer: c
    show: {words: [throttled, holds OCI]}

  - say: The UDMs get their capacity back. They withdraw the reduction, and registrations succeed again.
    clause: 6.4.3.4
    screen: overload
    select: home-udm1
    fault: {node: home-udm*, do: clear}
    until:
      nodes: {name: home-udm*, reduction: 0}
      ues: {succeeded: at least 10}
    show: {words: served}

  - say: That is all. Stop the traffic.
    traffic: {rate: 0}
