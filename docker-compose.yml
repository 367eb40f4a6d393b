# docker compose up
# The console on this machine then finds the services on their default ports, and its keys in deploy/keys.

x-service: &service
  image: clusterflight
  pull_policy: never
  depends_on:
    keys: {condition: service_completed_successfully}
  init: true
  restart: unless-stopped
  mem_limit: 768m
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes:
    - service-keys:/keys:ro
    - ./deploy/services.toml:/etc/clusterflight.toml:ro

x-health: &health
  interval: 10s
  timeout: 8s
  retries: 3
  start_period: 120s # long enough to compile, should the image have been built on another kind of processor

services:
  # Runs once and exits. It is root only so that it can give each key to its owner: the services' user, and you.
  keys:
    image: clusterflight
    build: {context: ., dockerfile: deploy/Dockerfile}
    pull_policy: build # or Compose would first try a registry's image of the same name
    command: [keys, /keys, --client, console, --client-dir, /console]
    user: "0:0"
    network_mode: none
    restart: "no"
    mem_limit: 256m
    cap_drop: [ALL]
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    volumes:
      - service-keys:/keys
      - ./deploy/keys:/console

  maneuver:
    <<: *service
    command: [serve, maneuver, --bind, "tcp://0.0.0.0:7510", --keys, /keys, --config, /etc/clusterflight.toml]
    environment:
      CLUSTERFLIGHT_SETTINGS__IDENTITY: maneuver
    ports: ["127.0.0.1:7510:7510", "127.0.0.1:7511:7511"]
    healthcheck:
      <<: *health
      test: [CMD, clusterflight, status, --connect, "tcp://127.0.0.1:7510", --keys, /keys]

  maneuver-standby:
    <<: *service
    command: [serve, maneuver, --bind, "tcp://0.0.0.0:7512", --keys, /keys, --config, /etc/clusterflight.toml]
    environment:
      CLUSTERFLIGHT_SETTINGS__IDENTITY: maneuver-standby
    ports: ["127.0.0.1:7512:7512", "127.0.0.1:7513:7513"]
    healthcheck:
      <<: *health
      test: [CMD, clusterflight, status, --connect, "tcp://127.0.0.1:7512", --keys, /keys]

  pointing:
    <<: *service
    command: [serve, pointing, --bind, "tcp://0.0.0.0:7520", --keys, /keys, --config, /etc/clusterflight.toml]
    environment:
      CLUSTERFLIGHT_SETTINGS__IDENTITY: pointing
    ports: ["127.0.0.1:7520:7520", "127.0.0.1:7521:7521"]
    healthcheck:
      <<: *health
      test: [CMD, clusterflight, status, --connect, "tcp://127.0.0.1:7520", --keys, /keys]

  navigation:
    <<: *service
    command: [serve, navigation, --bind, "tcp://0.0.0.0:7530", --keys, /keys, --config, /etc/clusterflight.toml]
    environment:
      CLUSTERFLIGHT_SETTINGS__IDENTITY: navigation
    ports: ["127.0.0.1:7530:7530", "127.0.0.1:7531:7531"]
    healthcheck:
      <<: *health
      test: [CMD, clusterflight, status, --connect, "tcp://127.0.0.1:7530", --keys, /keys]

  swarm:
    <<: *service
    command: [serve, swarm, --bind, "tcp://0.0.0.0:7540", --keys, /keys, --config, /etc/clusterflight.toml]
    environment:
      CLUSTERFLIGHT_SETTINGS__IDENTITY: swarm
    ports: ["127.0.0.1:7540:7540", "127.0.0.1:7541:7541"]
    healthcheck:
      <<: *health
      test: [CMD, clusterflight, status, --connect, "tcp://127.0.0.1:7540", --keys, /keys]

  executive:
    <<: *service
    command: [serve, executive, --bind, "tcp://0.0.0.0:7550", --keys, /keys, --config, /etc/clusterflight.toml]
    environment:
      CLUSTERFLIGHT_SETTINGS__IDENTITY: executive
      CLUSTERFLIGHT_EXECUTIVE__TUNING__SERVICES: >-
        {"maneuver": ["tcp://maneuver:7510", "tcp://maneuver-standby:7512"], "pointing": ["tcp://pointing:7520"],
        "navigation": ["tcp://navigation:7530"], "swarm": ["tcp://swarm:7540"]}
    ports: ["127.0.0.1:7550:7550", "127.0.0.1:7551:7551"]
    healthcheck:
      <<: *health
      test: [CMD, clusterflight, status, --connect, "tcp://127.0.0.1:7550", --keys, /keys]

  # docker compose run sim examples/scenarios/ingress.yaml
  sim:
    <<: *service
    profiles: [sim]
    restart: "no"
    entrypoint: [clusterflight, sim, --connect, "tcp://executive:7550", --keys, /keys]
    working_dir: /project
    depends_on:
      maneuver: &healthy {condition: service_healthy}
      maneuver-standby: *healthy
      pointing: *healthy
      navigation: *healthy
      swarm: *healthy
      executive: *healthy
    volumes:
      - service-keys:/keys:ro
      - .:/project:ro
      - runs:/runs

volumes:
  runs:
  service-keys:
