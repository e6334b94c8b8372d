title: Under overload, emergency calls go first
teaches: priority

lab:
  plmns:
    visited: off
  nodes:
    home-sepp: off
  # So that every request reaches a UDM's queue.
  mechanisms: {overload-control: false, adaptive-throttling: false, overload-redirect: false}
  # A queue long enough for the burst that follows a stall on a busy machine.
  overload: {queue-delay-ms: 2000}

steps:
  - say: >
      3gpp-Sbi-Message-Priority runs from 0, the most urgent, to 31. The numbers are the operator's choice. Here an
      ordinary registration starts at 26, and its later requests are more urgent, so that work once begun gets done.
    clause: 6.8.4
    screen: traffic
    ue: {register: imsi-001010000000058}
    expect:
      hops:
        - {to: home-udm*, service: nudm-uecm, priority: 26}
        - {to: home-udm*, uri: has /sdm-subscriptions, priority: 22}
    show: {hop: "op:UECM_Registration", words: "3gpp-sbi-message-priority: 26", fold: true}

  - say: An emergency registration starts at 11. The SCP passes the priority on unchanged.
    clause: 6.8.2
    screen: traffic
    ue: {register: imsi-001010000000059, class: emergency}
    expect:
      hops:
        to: home-udm*
        service: nudm-uecm
        request:
          headers: {3gpp-sbi-message-priority: 11}
    show: {hop: "op:UECM_Registration to:udm", words: "3gpp-sbi-message-priority: 11"}

  - say: While there is room, priority makes no difference. So limit each UDM to 10 requests a second.
    screen: priorities
    select: home-udm1
    fault: {node: home-udm*, capacity: 10}
    show: {words: "capacity 10/s"}

  - say: More UEs register than the UDMs can serve, and one in seven of them has an emergency.
    screen: priorities
    select: home-udm1
    traffic: {rate: 21, roaming: 0, emergency: 14, mps: 0, mix: {register: 1}}
    until:
      nodes: {name: home-udm*, shed: at least 10}
    show: {words: [new work, shed]}

  - say: >
      A UDM serves its queue most urgent first, and sheds the least urgent first. Many ordinary UEs are turned away,
      and the emergencies get through.
    clause: 6.8.6
    screen: priorities
    select: home-udm1
    name: compare the two kinds of UE
    within: 25s
    until:
      ues:
        - {class: emergency, ended: at least 12, success: at least 80}
        - {class: normal, failed: at least 20}
    ask:
      question: The UDMs can serve only a part of the requests. Who is turned away?
      choices:
        - The same share of every kind of UE
        - Ordinary UEs, and hardly any emergency
        - Whoever came last
      answer: b
    show: {words: [emergency, new work]}

  - say: That is all. Stop the traffic.
    traffic: {rate: 0}
