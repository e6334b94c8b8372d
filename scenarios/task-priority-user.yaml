title: Put a rescue worker ahead of everyone else

lab:
  plmns:
    visited: off
  nodes:
    home-sepp: off

vars:
  ue: imsi-001010000000076

steps:
  - say: This subscriber leads a rescue team. Her requests have the priority of any ordinary UE.
    screen: traffic
    ue: {register: $ue}
    show: {hop: "op:SDM_Subscribe", words: 3gpp-sbi-message-priority, fold: true}

  - say: See to it that her requests are served first in a crisis, even before those of emergency calls.
    task:
      hints:
        - The glossary under ? lists the lab's priorities. The lowest number is served first.
        - The AMF learns from the subscription who has the Multimedia Priority Service. The key b changes one.
    name: give the subscriber MPS
    subscriber: {supi: $ue, set: {mps: true}}

  - say: >
      The AMF reads MPS in her subscription, and from then on marks her requests with a priority of 5 or less. Every
      node on their way serves them first.
    clause: 6.8.4
    ue: {register: $ue}
    expect:
      hops: {to: home-udm*, uri: has /sdm-subscriptions, priority: 0 to 5}
    show: {hop: "op:SDM_Subscribe", words: 3gpp-sbi-message-priority, fold: true}
