title: A notification finds its consumer, or one that can stand in
teaches: binding

lab:
  plmns:
    visited: off
  nodes:
    home-sepp: off

vars:
  ue: imsi-001010000000057

steps:
  - say: >
      While it registers a UE, the AMF subscribes to changes of the UE's data. It gives the UDM a callback URI to POST
      them to.
    clause: 6.2.1
    screen: traffic
    ue: {register: $ue, at: home-amf1}
    expect:
      hops:
        to: home-udm*
        uri: has /sdm-subscriptions
        request:
          json: {/callbackReference: "${home-amf1.api-root}/*"}
    show: {hop: "op:SDM_Subscribe", words: callbackReference, fold: true}

  - say: >
      The operator lowers the subscriber's bit rate. Now the UDM is the HTTP client and the AMF the server.
      3gpp-Sbi-Callback tells the SCP that this is a notification, and of what kind.
    clause: 6.10.7
    screen: traffic
    subscriber: {supi: $ue, set: {ambr-mbps: 50}}
    until:
      hops:
        path: [home-udm*, home-scp, home-amf1]
        status: 204
        request:
          headers: {3gpp-sbi-callback: Nudm_SDM_Notification*}
    show: {hop: "op:SDM_Notification", words: 3gpp-sbi-callback}

  - say: >
      A callback URI names one AMF, and that AMF now crashes. But with the URI it gave a binding indication, which
      names its set and its backup.
    clause: 6.12.4
    screen: overview
    fault: {node: home-amf1, do: crash}
    show: {words: stopped}

  - say: >
      On the next change the UDM sends that binding along, as 3gpp-Sbi-Routing-Binding. The SCP finds the other AMF by
      it, and puts that one's authority into the callback URI. The AMFs share their UE contexts, so it can take over.
    clause: 6.5.3
    screen: traffic
    subscriber: {supi: $ue, set: {ambr-mbps: 20}}
    until:
      hops:
        - from: home-udm*
          request:
            headers: {3gpp-sbi-callback: present, 3gpp-sbi-routing-binding: present}
        - {from: home-scp, to: home-amf2, decision: reselected, status: 204}
    ask:
      question: The subscription changes again, and the AMF of the callback URI is dead. Where does the notification go?
      choices:
        - Nowhere, since it has only one URI
        - To the NRF, which keeps it
        - To the other AMF of the set
      answer: c
    show: {hop: "op:SDM_Notification from:udm", words: [3gpp-sbi-routing-binding, amf2]}
