# Written by `sbilab compose`. Put changes of your own in docker-compose.override.yml.
#
#   docker compose up -d
#   docker compose exec control sbilab tui

x-container: &container
  image: ${SBILAB_IMAGE:-sbilab}
  pull_policy: never
  environment:
    SBILAB_CONFIG: full
    SBILAB_CONTAINERS: "1"
    SBILAB_LOG_FORMAT: ${SBILAB_LOG_FORMAT:-text}
    RUST_LOG: ${RUST_LOG:-}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: json-file, options: {max-size: 10m}}

x-node: &node
  <<: *container
  depends_on: {keys: {condition: service_completed_successfully}}
  # A container on two networks is no router between them.
  sysctls: {net.ipv4.ip_forward: 0}
  # The name of a stopped node fails within a second, and is not asked of the world's DNS.
  dns: [127.0.0.1]
  dns_search: ["."]
  dns_opt: ["timeout:1", "attempts:1"]

x-health: &health {interval: 15s, timeout: 5s, retries: 2, start_period: 60s}

services:
  # Makes each node's keys and ends. Only this service builds, so the image is built once.
  keys:
    <<: *container
    build:
      context: "."
      args:
        BUILDER_IMAGE: ${SBILAB_BUILDER_IMAGE:-rust:1.95-bookworm}
        RUNTIME_IMAGE: ${SBILAB_RUNTIME_IMAGE:-gcr.io/distroless/cc-debian12:nonroot}
        PROFILE: ${SBILAB_PROFILE:-release}
    command: [provision, --owner=65532]
    # A new volume belongs to root, which hands it to the nodes' user.
    user: "0"
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    volumes:
      - authorities:/var/lib/sbilab
      - keys-control:/var/lib/sbilab/control
      - keys-home-nrf:/var/lib/sbilab/nodes/home-nrf
      - keys-home-scp:/var/lib/sbilab/nodes/home-scp
      - keys-home-sepp:/var/lib/sbilab/nodes/home-sepp
      - keys-home-amf1:/var/lib/sbilab/nodes/home-amf1
      - keys-home-amf2:/var/lib/sbilab/nodes/home-amf2
      - keys-home-amf3:/var/lib/sbilab/nodes/home-amf3
      - keys-home-amf4:/var/lib/sbilab/nodes/home-amf4
      - keys-home-smf1:/var/lib/sbilab/nodes/home-smf1
      - keys-home-smf2:/var/lib/sbilab/nodes/home-smf2
      - keys-home-udm1:/var/lib/sbilab/nodes/home-udm1
      - keys-home-udm2:/var/lib/sbilab/nodes/home-udm2
      - keys-home-ausf1:/var/lib/sbilab/nodes/home-ausf1
      - keys-home-ausf2:/var/lib/sbilab/nodes/home-ausf2
      - keys-home-pcf1:/var/lib/sbilab/nodes/home-pcf1
      - keys-home-pcf2:/var/lib/sbilab/nodes/home-pcf2
      - keys-home-nssf1:/var/lib/sbilab/nodes/home-nssf1
      - keys-home-nssf2:/var/lib/sbilab/nodes/home-nssf2
      - keys-visited-nrf:/var/lib/sbilab/nodes/visited-nrf
      - keys-visited-scp:/var/lib/sbilab/nodes/visited-scp
      - keys-visited-sepp:/var/lib/sbilab/nodes/visited-sepp
      - keys-visited-amf1:/var/lib/sbilab/nodes/visited-amf1
      - keys-visited-amf2:/var/lib/sbilab/nodes/visited-amf2
      - keys-visited-amf3:/var/lib/sbilab/nodes/visited-amf3
      - keys-visited-amf4:/var/lib/sbilab/nodes/visited-amf4
      - keys-visited-smf1:/var/lib/sbilab/nodes/visited-smf1
      - keys-visited-smf2:/var/lib/sbilab/nodes/visited-smf2
      - keys-visited-udm1:/var/lib/sbilab/nodes/visited-udm1
      - keys-visited-udm2:/var/lib/sbilab/nodes/visited-udm2
      - keys-visited-ausf1:/var/lib/sbilab/nodes/visited-ausf1
      - keys-visited-ausf2:/var/lib/sbilab/nodes/visited-ausf2
      - keys-visited-pcf1:/var/lib/sbilab/nodes/visited-pcf1
      - keys-visited-pcf2:/var/lib/sbilab/nodes/visited-pcf2
      - keys-visited-nssf1:/var/lib/sbilab/nodes/visited-nssf1
      - keys-visited-nssf2:/var/lib/sbilab/nodes/visited-nssf2

  # The control API and the simulated UEs. It speaks only to the nodes' admin sides.
  control:
    <<: *node
    command: [control, --base-port=29500]
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:29500"]}
    ports: ["127.0.0.1:${SBILAB_PORT:-29500}:29500"]
    networks: [home, visited]
    volumes:
      - control:/var/lib/sbilab
      - keys-control:/var/lib/sbilab/control:ro

  home-nrf:
    <<: *node
    command: [node, home-nrf]
    hostname: nrf.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      home: {aliases: [nrf.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-nrf:/var/lib/sbilab/nodes/home-nrf:ro
      - data-home-nrf:/var/lib/sbilab/data

  home-scp:
    <<: *node
    command: [node, home-scp]
    hostname: scp.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      home: {aliases: [scp.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-scp:/var/lib/sbilab/nodes/home-scp:ro

  home-sepp:
    <<: *node
    command: [node, home-sepp, --inside=home-sepp.internal]
    hostname: sepp.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "home-sepp.internal:9090"]}
    networks:
      home: {aliases: [sepp.5gc.mnc001.mcc001.3gppnetwork.org, home-sepp.internal]}
      n32: {aliases: [sepp.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-sepp:/var/lib/sbilab/nodes/home-sepp:ro

  home-amf1:
    <<: *node
    command: [node, home-amf1]
    hostname: amf1.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      home: {aliases: [amf1.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-amf1:/var/lib/sbilab/nodes/home-amf1:ro
      - data-home-amf-set1:/var/lib/sbilab/data

  home-amf2:
    <<: *node
    command: [node, home-amf2]
    hostname: amf2.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      home: {aliases: [amf2.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-amf2:/var/lib/sbilab/nodes/home-amf2:ro
      - data-home-amf-set1:/var/lib/sbilab/data

  home-amf3:
    <<: *node
    command: [node, home-amf3]
    hostname: amf3.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      home: {aliases: [amf3.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-amf3:/var/lib/sbilab/nodes/home-amf3:ro
      - data-home-amf-set2:/var/lib/sbilab/data

  home-amf4:
    <<: *node
    command: [node, home-amf4]
    hostname: amf4.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      home: {aliases: [amf4.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-amf4:/var/lib/sbilab/nodes/home-amf4:ro
      - data-home-amf-set2:/var/lib/sbilab/data

  home-smf1:
    <<: *node
    command: [node, home-smf1]
    hostname: smf1.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      home: {aliases: [smf1.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-smf1:/var/lib/sbilab/nodes/home-smf1:ro
      - data-home-smf-set1:/var/lib/sbilab/data

  home-smf2:
    <<: *node
    command: [node, home-smf2]
    hostname: smf2.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      home: {aliases: [smf2.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-smf2:/var/lib/sbilab/nodes/home-smf2:ro
      - data-home-smf-set1:/var/lib/sbilab/data

  home-udm1:
    <<: *node
    command: [node, home-udm1]
    hostname: udm1.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      home: {aliases: [udm1.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-udm1:/var/lib/sbilab/nodes/home-udm1:ro
      - data-home-udm-set1:/var/lib/sbilab/data

  home-udm2:
    <<: *node
    command: [node, home-udm2]
    hostname: udm2.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      home: {aliases: [udm2.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-udm2:/var/lib/sbilab/nodes/home-udm2:ro
      - data-home-udm-set1:/var/lib/sbilab/data

  home-ausf1:
    <<: *node
    command: [node, home-ausf1]
    hostname: ausf1.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      home: {aliases: [ausf1.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-ausf1:/var/lib/sbilab/nodes/home-ausf1:ro
      - data-home-ausf-set1:/var/lib/sbilab/data

  home-ausf2:
    <<: *node
    command: [node, home-ausf2]
    hostname: ausf2.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      home: {aliases: [ausf2.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-ausf2:/var/lib/sbilab/nodes/home-ausf2:ro
      - data-home-ausf-set1:/var/lib/sbilab/data

  home-pcf1:
    <<: *node
    command: [node, home-pcf1]
    hostname: pcf1.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      home: {aliases: [pcf1.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-pcf1:/var/lib/sbilab/nodes/home-pcf1:ro
      - data-home-pcf-set1:/var/lib/sbilab/data

  home-pcf2:
    <<: *node
    command: [node, home-pcf2]
    hostname: pcf2.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      home: {aliases: [pcf2.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-pcf2:/var/lib/sbilab/nodes/home-pcf2:ro
      - data-home-pcf-set1:/var/lib/sbilab/data

  home-nssf1:
    <<: *node
    command: [node, home-nssf1]
    hostname: nssf1.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      home: {aliases: [nssf1.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-nssf1:/var/lib/sbilab/nodes/home-nssf1:ro

  home-nssf2:
    <<: *node
    command: [node, home-nssf2]
    hostname: nssf2.5gc.mnc001.mcc001.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      home: {aliases: [nssf2.5gc.mnc001.mcc001.3gppnetwork.org]}
    volumes:
      - keys-home-nssf2:/var/lib/sbilab/nodes/home-nssf2:ro

  visited-nrf:
    <<: *node
    command: [node, visited-nrf]
    hostname: nrf.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      visited: {aliases: [nrf.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-nrf:/var/lib/sbilab/nodes/visited-nrf:ro
      - data-visited-nrf:/var/lib/sbilab/data

  visited-scp:
    <<: *node
    command: [node, visited-scp]
    hostname: scp.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      visited: {aliases: [scp.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-scp:/var/lib/sbilab/nodes/visited-scp:ro

  visited-sepp:
    <<: *node
    command: [node, visited-sepp, --inside=visited-sepp.internal]
    hostname: sepp.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "visited-sepp.internal:9090"]}
    networks:
      visited: {aliases: [sepp.5gc.mnc070.mcc999.3gppnetwork.org, visited-sepp.internal]}
      n32: {aliases: [sepp.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-sepp:/var/lib/sbilab/nodes/visited-sepp:ro

  visited-amf1:
    <<: *node
    command: [node, visited-amf1]
    hostname: amf1.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      visited: {aliases: [amf1.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-amf1:/var/lib/sbilab/nodes/visited-amf1:ro
      - data-visited-amf-set1:/var/lib/sbilab/data

  visited-amf2:
    <<: *node
    command: [node, visited-amf2]
    hostname: amf2.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      visited: {aliases: [amf2.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-amf2:/var/lib/sbilab/nodes/visited-amf2:ro
      - data-visited-amf-set1:/var/lib/sbilab/data

  visited-amf3:
    <<: *node
    command: [node, visited-amf3]
    hostname: amf3.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      visited: {aliases: [amf3.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-amf3:/var/lib/sbilab/nodes/visited-amf3:ro
      - data-visited-amf-set2:/var/lib/sbilab/data

  visited-amf4:
    <<: *node
    command: [node, visited-amf4]
    hostname: amf4.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      visited: {aliases: [amf4.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-amf4:/var/lib/sbilab/nodes/visited-amf4:ro
      - data-visited-amf-set2:/var/lib/sbilab/data

  visited-smf1:
    <<: *node
    command: [node, visited-smf1]
    hostname: smf1.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      visited: {aliases: [smf1.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-smf1:/var/lib/sbilab/nodes/visited-smf1:ro
      - data-visited-smf-set1:/var/lib/sbilab/data

  visited-smf2:
    <<: *node
    command: [node, visited-smf2]
    hostname: smf2.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      visited: {aliases: [smf2.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-smf2:/var/lib/sbilab/nodes/visited-smf2:ro
      - data-visited-smf-set1:/var/lib/sbilab/data

  visited-udm1:
    <<: *node
    command: [node, visited-udm1]
    hostname: udm1.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      visited: {aliases: [udm1.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-udm1:/var/lib/sbilab/nodes/visited-udm1:ro
      - data-visited-udm-set1:/var/lib/sbilab/data

  visited-udm2:
    <<: *node
    command: [node, visited-udm2]
    hostname: udm2.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      visited: {aliases: [udm2.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-udm2:/var/lib/sbilab/nodes/visited-udm2:ro
      - data-visited-udm-set1:/var/lib/sbilab/data

  visited-ausf1:
    <<: *node
    command: [node, visited-ausf1]
    hostname: ausf1.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      visited: {aliases: [ausf1.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-ausf1:/var/lib/sbilab/nodes/visited-ausf1:ro
      - data-visited-ausf-set1:/var/lib/sbilab/data

  visited-ausf2:
    <<: *node
    command: [node, visited-ausf2]
    hostname: ausf2.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      visited: {aliases: [ausf2.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-ausf2:/var/lib/sbilab/nodes/visited-ausf2:ro
      - data-visited-ausf-set1:/var/lib/sbilab/data

  visited-pcf1:
    <<: *node
    command: [node, visited-pcf1]
    hostname: pcf1.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      visited: {aliases: [pcf1.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-pcf1:/var/lib/sbilab/nodes/visited-pcf1:ro
      - data-visited-pcf-set1:/var/lib/sbilab/data

  visited-pcf2:
    <<: *node
    command: [node, visited-pcf2]
    hostname: pcf2.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      visited: {aliases: [pcf2.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-pcf2:/var/lib/sbilab/nodes/visited-pcf2:ro
      - data-visited-pcf-set1:/var/lib/sbilab/data

  visited-nssf1:
    <<: *node
    command: [node, visited-nssf1]
    hostname: nssf1.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      visited: {aliases: [nssf1.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-nssf1:/var/lib/sbilab/nodes/visited-nssf1:ro

  visited-nssf2:
    <<: *node
    command: [node, visited-nssf2]
    hostname: nssf2.5gc.mnc070.mcc999.3gppnetwork.org
    healthcheck: {<<: *health, test: [CMD, sbilab, health, "127.0.0.1:9090"]}
    networks:
      visited: {aliases: [nssf2.5gc.mnc070.mcc999.3gppnetwork.org]}
    volumes:
      - keys-visited-nssf2:/var/lib/sbilab/nodes/visited-nssf2:ro

networks:
  home: {}
  visited: {}
  n32: {internal: true}

volumes:
  authorities: {}
  control: {}
  keys-control: {}
  keys-home-nrf: {}
  keys-home-scp: {}
  keys-home-sepp: {}
  keys-home-amf1: {}
  keys-home-amf2: {}
  keys-home-amf3: {}
  keys-home-amf4: {}
  keys-home-smf1: {}
  keys-home-smf2: {}
  keys-home-udm1: {}
  keys-home-udm2: {}
  keys-home-ausf1: {}
  keys-home-ausf2: {}
  keys-home-pcf1: {}
  keys-home-pcf2: {}
  keys-home-nssf1: {}
  keys-home-nssf2: {}
  keys-visited-nrf: {}
  keys-visited-scp: {}
  keys-visited-sepp: {}
  keys-visited-amf1: {}
  keys-visited-amf2: {}
  keys-visited-amf3: {}
  keys-visited-amf4: {}
  keys-visited-smf1: {}
  keys-visited-smf2: {}
  keys-visited-udm1: {}
  keys-visited-udm2: {}
  keys-visited-ausf1: {}
  keys-visited-ausf2: {}
  keys-visited-pcf1: {}
  keys-visited-pcf2: {}
  keys-visited-nssf1: {}
  keys-visited-nssf2: {}
  data-home-nrf: {}
  data-home-amf-set1: {}
  data-home-amf-set2: {}
  data-home-smf-set1: {}
  data-home-udm-set1: {}
  data-home-ausf-set1: {}
  data-home-pcf-set1: {}
  data-visited-nrf: {}
  data-visited-amf-set1: {}
  data-visited-amf-set2: {}
  data-visited-smf-set1: {}
  data-visited-udm-set1: {}
  data-visited-ausf-set1: {}
  data-visited-pcf-set1: {}
