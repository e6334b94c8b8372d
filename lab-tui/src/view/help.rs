//! What the screens, keys, signs and words mean.

use lab_api::text::{Text, accent, plain, strong};

use crate::app::Screen;

fn about(screen: Screen) -> &'static str {
    match screen {
        Screen::Overview => {
            "Each network's functions hang on its service bus, with the SCP and the SEPP in line on the way to N32. A \
             node shows the requests that it receives each second and its load; the arrows on its link count what it \
             sends and receives. Try u to follow one UE, x to kill an SMF, or c to overload a UDM."
        }
        Screen::Traffic => {
            "A call is one request from consumer to producer; a hop is one leg of it. Enter opens a ladder, in which \
             ◆ marks each decision, with its reason and its clause (of TS 29.500 unless it says otherwise). A number \
             before an operation is its step in the figure of TS 23.502."
        }
        Screen::Priorities => {
            "Every request has a priority, from 0 (most urgent) to 31. A node that cannot keep up serves the urgent \
             first and sheds the rest (6.8). Cut a node's capacity with c to see it."
        }
        Screen::Overload => {
            "A node tells its peers its load (LCI, 6.3), and when overloaded asks them to send less for a while (OCI, \
             6.4). They divert that share to another instance if they can, and throttle it if they cannot."
        }
        Screen::Bindings => {
            "A binding says which instances can serve a resource (6.12). When the instance in use fails, requests move \
             to another within the bound entity. Kill an SMF with x on screen 1, then look here."
        }
        Screen::Registry => {
            "NFs register a profile with their NRF and keep it alive by heartbeats. Each discovery lists who was found, \
             and why each other candidate was not. Enter shows the selected profile."
        }
        Screen::Roaming => {
            "SEPPs agree over N32-c how to protect N32-f. Under PRINS each message is taken apart: what policy names is \
             encrypted, and an IPX can read the rest but not change it unnoticed."
        }
    }
}

const SECTIONS: &[(&str, &[(&str, &str)])] = &[
    (
        "Moving",
        &[
            ("1 to 7", "open a screen"),
            ("↑ ↓ ← →", "select or scroll; also h j k l, PgUp, PgDn, Home, End and the mouse"),
            ("Tab", "next panel"),
            ("Enter, Esc", "go in, go back"),
            ("Space", "pause every screen, or resume"),
            ("T", "dark, light or no colours"),
            ("q, Ctrl-C", "quit"),
        ],
    ),
    (
        "Acting",
        &[
            ("s", "stop the selected node gracefully, or start it"),
            ("x", "kill it: no deregistration, no GOAWAY"),
            ("d, c, r", "slow it, cut its capacity, make it reject requests"),
            ("i", "make an IPX tamper with messages"),
            ("m", "mend it: end its faults, and undo what c did"),
            ("t", "change the simulated traffic"),
            ("u", "run one UE's procedure and open its ladder"),
            ("b", "change a subscription: roaming, 5G or MPS"),
        ],
    ),
    (
        "Learning",
        &[
            ("D", "play the demo of real faults, or stop it"),
            ("L", "pick a lesson or a task"),
            ("n, N, p", "in a lesson: do the step or go on; skip it; go back"),
            ("a to d, H", "answer a question; get a hint for a task"),
        ],
    ),
    (
        "Messages",
        &[
            ("/", "filter, as in  node:udm1 op:SDM_Get status:5xx priority:<24 supi:0042 why:set !word"),
            ("e", "only errors"),
            ("f", "follow the newest"),
            ("v", "list calls, or every hop"),
            ("w", "the UE's whole procedure, or one call of it"),
            ("z", "fold ladders to the textbook's view: no proxies, NRF calls or routine decisions"),
            ("y, Y", "copy as sbilab call, or as curl"),
        ],
    ),
    (
        "Signs",
        &[
            ("● ◐ ✕ ◇", "a node that is up; starting; stopped or silent; someone else's"),
            ("▲ !", "a node that is overloaded; one with a fault"),
            ("┃ ┆", "a link with traffic; an idle one"),
            ("■ ×", "served; shed"),
            ("+ − ~", "a header that a proxy added; removed; changed"),
        ],
    ),
    (
        "Glossary",
        &[
            ("AMF", "Access and Mobility Management Function: a UE's contact in the core."),
            ("apiRoot", "The scheme, authority and prefix at which an NF serves."),
            ("Binding", "A hint of which instances share a resource: one instance, a service set or an NF set."),
            (
                "Capacity",
                "The requests a second that a node can serve. The capacity in an NF profile is called weight here.",
            ),
            ("CCA", "Client credentials assertion: a consumer's signed proof of who it is, which crosses an SCP."),
            ("DNN", "Data Network Name, such as internet or ims."),
            ("Finding", "A peer's departure from the specifications, which a node tolerated or refused."),
            ("IPX", "A carrier between two operators, which relays N32-f and may sign changes to it."),
            ("LCI", "Load Control Information: how busy a node is, so that peers can balance."),
            (
                "Model A to D",
                "A: configured peers. B: discovery at the NRF. C: B by way of an SCP. D: the SCP discovers.",
            ),
            ("MPS", "Multimedia Priority Service: subscribers who are served first in a crisis."),
            ("N1, N2", "Messages for the UE and for the radio network, which NFs carry as binary parts."),
            ("N32", "The link between two SEPPs. N32-c negotiates; N32-f forwards."),
            ("NF, NF set", "A network function; interchangeable instances of one, which share their contexts."),
            ("NRF", "Network Repository Function: the registry, and the issuer of access tokens."),
            ("OCI", "Overload Control Information: a request to send a share less, for a time."),
            ("p50, p95", "The time within which half, or 95 in 100, were answered; a bucket's upper bound."),
            ("PDU session", "A UE's connection to a data network."),
            ("PLMN", "One operator's network, named by country and network code, such as 001-01."),
            (
                "Priority",
                "0 is first. Here 2-5 are MPS, 8-11 emergency, 20 a release, 22 a last step, 24 the default, 26 new work.",
            ),
            ("PRINS", "Protocol for N32 Interconnect Security: protection field by field, with JWE and JWS."),
            ("SBI", "Service-based interface: HTTP/2 and JSON between NFs."),
            ("SCP", "Service Communication Proxy: routes for NFs, and can discover, select and get tokens."),
            ("SEPP", "Security Edge Protection Proxy: the only way in or out of a PLMN."),
            (
                "Shed",
                "Refused by an overloaded receiver. Throttled: held back by the sender. Diverted: sent elsewhere.",
            ),
            ("SMF", "Session Management Function: keeps PDU sessions."),
            ("S-NSSAI", "The identifier of a network slice."),
            ("SUPI", "A subscriber's permanent identifier, such as imsi-001010000000001."),
            ("UDM", "Unified Data Management: keeps subscriptions, and where each UE is registered."),
            ("UE", "User equipment: a phone."),
        ],
    ),
];

pub(super) fn lines(screen: Screen, width: usize) -> Vec<Text> {
    let mut lines = vec![strong(screen)];
    lines.extend(plain(about(screen)).wrap(width, 0));
    for (title, entries) in SECTIONS {
        lines.extend([Text::default(), strong(title)]);
        lines.extend(entries.iter().flat_map(|(term, meaning)| accent(term).pad(14).plain(meaning).wrap(width, 14)));
    }
    lines
}
