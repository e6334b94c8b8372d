openapi: 3.1.0
info:
  title: sbilab control API
  version: "1"
  description: >-
    Watches and steers a running lab. Its URL is `control` in lab.json, and its bearer token is in
    control.token; both are in the lab's state folder. Answers may gain attributes in later releases.
    Times are microseconds since 1970.
servers:
  - url: http://127.0.0.1:29500
security:
  - token: []
paths:
  /health:
    get:
      operationId: health
      summary: Whether the control service runs
      security: []
      responses:
        "204": {description: It runs.}
        "503": {description: The store of a node in its process fails.}
  /v1/openapi.yaml:
    get:
      operationId: describe
      summary: This description
      security: []
      responses:
        "200": {description: The description., content: {application/yaml: {}}}
  /v1/status:
    get:
      operationId: getStatus
      summary: Every node's report
      responses:
        "200":
          description: The lab now.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/flows:
    get:
      operationId: getFlows
      summary: Recorded hops, each once, with both ends' views merged
      parameters:
        - {name: after, in: query, schema: {type: integer, minimum: 0}, description: The `next` of an earlier page.}
        - {name: limit, in: query, schema: {type: integer, minimum: 0, default: 1000}, description: "At most this many, and never more than 10,000."}
        - {name: newest, in: query, schema: {type: boolean}, description: "If more match than `limit`, the newest rather than the oldest."}
        - {name: trace, in: query, schema: {type: string}, description: Only the hops of this trace.}
        - {name: supi, in: query, schema: {type: string}, description: Only the hops of the traces that concern this UE.}
        - {name: fresh, in: query, schema: {type: boolean}, description: First collect all that the nodes have recorded so far.}
      responses:
        "200":
          description: A page.
          content: {application/json: {schema: {$ref: "#/components/schemas/FlowPage"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/ue:
    post:
      operationId: runUeProcedure
      summary: Run one procedure of one UE
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/UeRequest"}}}
      responses:
        "200":
          description: The procedure has ended, in success or failure.
          content: {application/json: {schema: {$ref: "#/components/schemas/UeOutcome"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/call:
    post:
      operationId: call
      summary: Send an SBI request with a node's certificate, token and routing
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/CallRequest"}}}
      responses:
        "200":
          description: The call has ended, with any response or none.
          content: {application/json: {schema: {$ref: "#/components/schemas/CallOutcome"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/traffic:
    get:
      operationId: getTraffic
      summary: The settings and counts of the simulated UEs
      responses:
        "200": {$ref: "#/components/responses/Traffic"}
        default: {$ref: "#/components/responses/Problem"}
    patch:
      operationId: setTraffic
      summary: Change what the simulated UEs do
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/TrafficChange"}}}
      responses:
        "200": {$ref: "#/components/responses/Traffic"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/nodes/{node}/faults:
    post:
      operationId: applyFault
      summary: Break or mend a node
      parameters:
        - {$ref: "#/components/parameters/Node"}
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Fault"}}}
      responses:
        "204": {description: The fault is in force.}
        default: {$ref: "#/components/responses/Problem"}
  /v1/nodes/{node}/commands/{command}:
    post:
      operationId: runCommand
      summary: Run one of a node's admin commands
      description: >-
        `context` of an AMF, SMF or UDM takes {supi} and gives what the NF stores for that UE, or null.
        `subscriber` of a UDM takes {supi, set, reset}. `n32` of a SEPP takes {action, partner}, where the
        action is rekey, terminate or establish.
      parameters:
        - {$ref: "#/components/parameters/Node"}
        - {name: command, in: path, required: true, schema: {type: string}}
      requestBody:
        content: {application/json: {schema: {}}}
      responses:
        "200": {description: The command's answer., content: {application/json: {schema: {}}}}
        default: {$ref: "#/components/responses/Problem"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  parameters:
    Node: {name: node, in: path, required: true, schema: {type: string}, example: home-udm1}
  responses:
    Traffic:
      description: The traffic now.
      content: {application/json: {schema: {$ref: "#/components/schemas/Traffic"}}}
    Problem:
      description: >-
        400 for a wrong request, 401 without the token, 404 for an unknown node or command, 503 for a node
        that is stopped, and 504 for one that does not answer.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
  schemas:
    Problem:
      type: object
      required: [status, detail]
      properties:
        title: {type: string}
        status: {type: integer}
        detail: {type: string}
        cause: {type: string}
        invalidParams: {type: array, items: {type: object}}
    Status:
      type: object
      required: [run, at_us, plmns, nodes, traffic, left_out]
      properties:
        run: {type: string, description: "Changes when the lab restarts, and counters and cursors begin again."}
        at_us: {type: integer}
        plmns: {type: array, items: {$ref: "#/components/schemas/Plmn"}}
        nodes: {type: array, items: {$ref: "#/components/schemas/Node"}}
        traffic: {$ref: "#/components/schemas/Traffic"}
        left_out: {type: integer, description: Flow records that sampling skipped or that were dropped unread.}
        checks: {$ref: "#/components/schemas/Checks"}
    Checks:
      type: object
      description: How much of the recorded traffic has been checked. Ask for `fresh` flows first to bring it up to date.
      properties:
        openapi: {type: boolean, description: Whether the lab has 3GPP's OpenAPI files.}
        checked: {type: integer, description: Requests and responses that were checked against them.}
        unchecked: {type: object, additionalProperties: {type: integer}, description: "Hops not checked in full, by API and reason."}
        lost: {type: integer, description: Hops that were lost before they were checked.}
        under_way: {type: integer, description: Hops of external nodes and mocks that have begun and not ended.}
        uncollected: {type: array, items: {type: string}, description: "Nodes that were too slow for the latest `fresh` query, and `control` while its checks are behind."}
    Plmn:
      type: object
      required: [name, id]
      properties:
        name: {type: string}
        id: {type: string, example: 001-01}
        first_supi: {type: [string, "null"]}
        subscribers: {type: integer}
    Node:
      type: object
      description: Counters run from the start of the node's process.
      required: [name, type, plmn, state, requests]
      properties:
        name: {type: string}
        type: {type: string}
        plmn: {type: string, description: The id of its PLMN.}
        state: {enum: [starting, up, stopped, unreachable, external]}
        requests: {type: integer}
        errors: {type: integer, description: Requests answered with 400 or above.}
        latency: {type: object, description: "A histogram, with two buckets for each doubling from 32 µs."}
        fqdn: {type: string}
        instance_id: {type: string}
        set: {type: [string, "null"]}
        api_root: {type: string}
        model: {enum: [A, B, C, D, null]}
        links: {type: array, items: {$ref: "#/components/schemas/Link"}}
        load: {type: object, description: "Capacity, load, the queue by priority, and the LCI and OCI sent and held."}
        faults: {type: array, items: {$ref: "#/components/schemas/Fault"}}
        fault_hits: {type: object, additionalProperties: {type: integer}, description: The requests that each fault has touched.}
        external: {type: boolean, description: Someone else's node. One that the lab starts from a command is up or stopped.}
        mock: {type: boolean}
        services: {type: array, items: {type: string}, description: The services that the lab file gives it.}
        failure: {type: [string, "null"], description: "What keeps it from working although it is up, such as a full disk."}
        exit: {type: [string, "null"], description: "How its command ended, if that ended without being asked to."}
        bindings: {type: array, items: {type: object}, description: The bindings that it used most recently.}
        binding_moves: {type: integer}
        findings: {type: array, items: {$ref: "#/components/schemas/Finding"}}
        events: {type: array, items: {type: object}, description: "Its latest notable events, each with at_us and text."}
        counts: {type: object, additionalProperties: {type: integer}, description: "What it keeps, by kind."}
        registry: {type: [object, "null"], description: "An NRF's profiles, subscriptions and latest discoveries."}
        n32: {type: array, items: {type: object}, description: A SEPP's partners.}
    Link:
      type: object
      description: What a node sent to one next hop.
      properties:
        to: {type: string}
        requests: {type: integer}
        errors: {type: integer}
    Finding:
      type: object
      description: A peer's departure from the specifications.
      properties:
        peer: {type: string}
        what: {type: string}
        clause: {type: string}
        count: {type: integer}
        violation: {type: boolean, description: Whether a rule was broken. Otherwise it is a remark.}
        trace: {type: [string, "null"], description: The trace in which it was last seen.}
    FlowPage:
      type: object
      required: [hops, next, left_out]
      properties:
        hops: {type: array, items: {$ref: "#/components/schemas/Hop"}}
        next: {type: integer, description: The cursor to ask with next time.}
        left_out: {type: integer, description: "Records that were skipped, or dropped before this cursor reached them."}
    Hop:
      type: object
      description: One request and its response between two nodes.
      required: [trace, id, from, to, method, uri, status, priority, decisions, request, response]
      properties:
        trace: {type: string}
        id: {type: string}
        parent: {type: string, description: The hop that the sender was serving.}
        seen_by: {enum: [sender, receiver, both]}
        start_us: {type: integer}
        duration_us: {type: integer}
        from: {type: string}
        to: {type: string}
        method: {type: string}
        uri: {type: string}
        status: {type: [integer, "null"]}
        error: {type: string, description: Why no response came.}
        priority: {type: integer}
        supi: {type: string}
        procedure: {type: string}
        decisions: {type: array, items: {$ref: "#/components/schemas/Decision"}}
        request: {$ref: "#/components/schemas/Message"}
        response: {$ref: "#/components/schemas/Message"}
        notes: {type: object, description: "What a node attached, such as a SEPP's `prins`."}
    Decision:
      type: object
      properties:
        node: {type: string}
        code: {type: string, description: A stable name to match on., example: reselected}
        text: {type: string}
        clause: {type: string}
    Message:
      type: object
      required: [headers, body]
      properties:
        headers: {type: object, additionalProperties: {type: string}}
        body: {description: "A JSON object or array as itself, other content as a string, or null."}
        body_base64: {type: string, description: "The whole content, if it is not UTF-8."}
        truncated: {type: boolean}
    Procedure: {enum: [register, connect, modify, release, deregister, move]}
    UeRequest:
      type: object
      additionalProperties: false
      required: [procedure, supi]
      properties:
        procedure: {$ref: "#/components/schemas/Procedure"}
        supi: {type: string, example: imsi-001010000000001}
        at: {type: string, description: "A PLMN's name or id, or an AMF. By default at home, or where the UE is registered."}
        dnn: {type: string}
        slice: {type: string, example: 1-000001}
        session: {type: integer, minimum: 1, maximum: 15}
        class: {enum: [normal, emergency, mps]}
    UeOutcome:
      type: object
      required: [ok, node, trace, summary, hops]
      properties:
        ok: {type: boolean}
        node: {type: string, description: The AMF that ran it.}
        trace: {type: string}
        summary: {type: string}
        status: {type: [integer, "null"], description: The status that it failed with.}
        cause: {type: [string, "null"]}
        session: {type: [object, "null"], description: "The PDU session: id, dnn, slice, route, address, five_qi, ambr_mbps."}
        hops: {type: array, items: {$ref: "#/components/schemas/Hop"}}
    CallRequest:
      type: object
      additionalProperties: false
      required: [as, method, url]
      properties:
        as: {type: string, description: The node that sends it.}
        method: {type: string}
        url: {type: string, description: "A URI; or a node's name and a path; or a path alone, whose producer is discovered."}
        headers: {type: object, additionalProperties: {type: string}}
        body: {description: "A string as it stands, and any other value as JSON."}
        body_base64: {type: string}
    CallOutcome:
      type: object
      required: [trace, status, response, hops]
      properties:
        trace: {type: string}
        status: {type: [integer, "null"]}
        error: {type: [string, "null"], description: Why no response came.}
        response: {$ref: "#/components/schemas/Message"}
        hops: {type: array, items: {$ref: "#/components/schemas/Hop"}}
    Percent: {type: integer, minimum: 0, maximum: 100}
    Mix:
      type: object
      description: The relative weight of each procedure.
      propertyNames: {$ref: "#/components/schemas/Procedure"}
      additionalProperties: {type: integer, minimum: 0}
    TrafficChange:
      type: object
      description: What is absent stays as it is.
      additionalProperties: false
      properties:
        rate: {type: number, minimum: 0, description: Procedures started each second; 0 stops them.}
        roaming: {$ref: "#/components/schemas/Percent"}
        home_routed: {$ref: "#/components/schemas/Percent"}
        emergency: {$ref: "#/components/schemas/Percent"}
        mps: {$ref: "#/components/schemas/Percent"}
        mix: {$ref: "#/components/schemas/Mix"}
        population: {type: integer, minimum: 1, description: The most UEs to bring in.}
    Traffic:
      type: object
      required: [rate, started, succeeded, failed]
      properties:
        rate: {type: number}
        roaming: {$ref: "#/components/schemas/Percent"}
        home_routed: {$ref: "#/components/schemas/Percent"}
        emergency: {$ref: "#/components/schemas/Percent"}
        mps: {$ref: "#/components/schemas/Percent"}
        mix: {$ref: "#/components/schemas/Mix"}
        started: {type: integer}
        succeeded: {type: integer}
        failed: {type: integer}
        skipped: {type: integer, description: Procedures that were due but not started.}
        in_flight: {type: integer}
        classes: {type: object, description: "started, succeeded and failed for each class of UE."}
        last_failure: {type: [string, "null"]}
    Fault:
      type: object
      additionalProperties: false
      required: [fault]
      properties:
        fault: {enum: [stop, start, delay, reject, capacity, redirect, tamper, clear]}
        abrupt: {type: boolean, description: "stop: drop everything at once."}
        ms: {type: integer, description: "delay: for how long; 0 ends the fault."}
        percent: {$ref: "#/components/schemas/Percent", description: "reject: how many in a hundred."}
        status: {type: integer, minimum: 400, maximum: 599, description: "reject: by default the cause's own, or 503."}
        cause: {type: string, description: reject}
        service: {type: string, description: "delay, reject: only requests to this service."}
        per_second: {type: integer, minimum: 1, description: capacity}
        to: {type: string, description: "redirect: an apiRoot."}
        how: {enum: [alter, exceed, replay], description: "tamper, of an IPX."}
