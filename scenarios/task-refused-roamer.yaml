title: Find out why this roamer is refused

lab: default

vars:
  ue: imsi-001010000000091

steps:
  - say: A subscriber of the home network lands abroad and switches the phone on. It gets no service.
    screen: traffic
    ue: {register: $ue, at: visited}
    expect: {ok: false}
    show: {hop: "op:UECM status:403", words: "403", fold: true}

  - say: >
      Find out who refuses this UE and why, and put it right so that it can register in the visited network. Enter
      reads the selected message, and ? lists the keys.
    task:
      hints:
        - Follow the refusal back. Did a SEPP make it, or only carry it? The Server header and the cause tell.
        - The home UDM refuses because of the subscription. The key b changes one.
    name: allow roaming for the subscriber
    subscriber: {supi: $ue, set: {roaming: true}}

  - say: >
      The subscription barred roaming. The SEPPs did their work and delivered the request; the home UDM refused it with
      403 ROAMING_NOT_ALLOWED. Now it accepts the visited AMF.
    clause: TS 29.503 5.3.2.2.2
    ue: {register: $ue, at: visited}
    expect:
      hops: {to: home-udm*, service: nudm-uecm, status: 2xx}
    show: {hop: "op:UECM", words: Registration accept, fold: true}
