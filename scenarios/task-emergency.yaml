title: Keep the emergency UEs served

lab:
  plmns:
    visited: off
  nodes:
    home-sepp: off
  # So that every request reaches a UDM's queue.
  mechanisms: {overload-control: false, adaptive-throttling: false, overload-redirect: false}
  # A queue long enough for the burst that follows a stall on a busy machine.
  overload: {queue-delay-ms: 1000}

steps:
  - say: After a storm, each UDM can serve only 8 requests a second.
    screen: priorities
    select: home-udm1
    fault: {node: home-udm*, capacity: 8}
    show: {words: capacity 8/s}

  - say: Everybody tries to register. Priorities are on, and yet emergency calls fail.
    screen: priorities
    select: home-udm1
    traffic: {rate: 16, roaming: 0, emergency: 14, mps: 80, mix: {register: 1}}
    until:
      ues: {class: emergency, failed: at least 4}
    show: {words: emergency}

  - say: >
      Keep the emergency UEs served. You cannot mend the UDMs or send the crowd home: the check expects ordinary UEs to
      go on failing. The key t shows who the UEs are.
    screen: priorities
    select: home-udm1
    task:
      hints:
        - Which row of the table takes all that the UDM can serve?
        - A priority helps only while few have it, and MPS ranks above emergency. Press t, and set MPS to 0.
    name: take MPS away from the crowd
    traffic: {mps: 0}

  - say: >
      Four UEs in five had been given MPS, which outranks an emergency call. Priority does not make capacity: it only
      decides who goes without, so the urgent classes must stay small.
    clause: 6.8.6
    name: count who gets through
    within: 25s
    until:
      ues:
        - {class: emergency, ended: at least 12, success: at least 70}
        - {class: normal, failed: at least 20}
    show: {words: emergency}
