# Written by `namefwd testbed export`. Build the image with `namefwd testbed image`, then `docker compose up`.
# The service `workload` prints the results, and serves the live view at http://127.0.0.1:9363.

x-namefwd: &namefwd
  image: "${NAMEFWD_IMAGE:-namefwd}"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  "core":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/core.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/core.sock"]
    networks: { links: { ipv4_address: 198.19.12.2 } }
    volumes: ["sockets:/run/nfd", "./routers/core.toml:/etc/namefwd/core.toml:ro"]

  "peering":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/peering.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/peering.sock"]
    networks: { links: { ipv4_address: 198.19.12.3 } }
    volumes: ["sockets:/run/nfd", "./routers/peering.toml:/etc/namefwd/peering.toml:ro"]

  "transit":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/transit.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/transit.sock"]
    networks: { links: { ipv4_address: 198.19.12.4 } }
    volumes: ["sockets:/run/nfd", "./routers/transit.toml:/etc/namefwd/transit.toml:ro"]

  "edge":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/edge.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/edge.sock"]
    networks: { links: { ipv4_address: 198.19.12.5 } }
    volumes: ["sockets:/run/nfd", "./routers/edge.toml:/etc/namefwd/edge.toml:ro"]

  "repository-1":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/repository-1.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/repository-1.sock"]
    networks: { links: { ipv4_address: 198.19.12.6 } }
    volumes: ["sockets:/run/nfd", "./routers/repository-1.toml:/etc/namefwd/repository-1.toml:ro"]

  "repository-2":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/repository-2.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/repository-2.sock"]
    networks: { links: { ipv4_address: 198.19.12.7 } }
    volumes: ["sockets:/run/nfd", "./routers/repository-2.toml:/etc/namefwd/repository-2.toml:ro"]

  "repository-3":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/repository-3.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/repository-3.sock"]
    networks: { links: { ipv4_address: 198.19.12.8 } }
    volumes: ["sockets:/run/nfd", "./routers/repository-3.toml:/etc/namefwd/repository-3.toml:ro"]

  producer-1:
    <<: *namefwd
    command: ["testbed", "serve", "/r0", "--size=1024"]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/repository-1.sock"]
    network_mode: none
    volumes: ["sockets:/run/nfd"]

  producer-2:
    <<: *namefwd
    command: ["testbed", "serve", "/r1", "--size=1024"]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/repository-2.sock"]
    network_mode: none
    volumes: ["sockets:/run/nfd"]

  producer-3:
    <<: *namefwd
    command: ["testbed", "serve", "/r2", "--size=1024"]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/repository-3.sock"]
    network_mode: none
    volumes: ["sockets:/run/nfd"]

  workload:
    <<: *namefwd
    command: ["testbed", "drive", "/scenario/provider.toml", "--routers=unix:///run/nfd/{}.sock", "--http=0.0.0.0:9363", "--repeat", "--pace=real"]
    healthcheck: { disable: true }
    network_mode: bridge
    ports: ["127.0.0.1:${NAMEFWD_VIEW_PORT-9363}:9363"]
    volumes:
      - sockets:/run/nfd
      - ./provider.toml:/scenario/provider.toml:ro

networks:
  links:
    internal: true
    driver_opts: { com.docker.network.bridge.inhibit_ipv4: "true" }
    ipam: { config: [{ subnet: 198.19.12.0/22 }] }

volumes:
  sockets:
