# Written by `namefwd testbed export`. Build the image with `namefwd testbed image`, then `docker compose up`.
# The service `workload` prints the results, and serves the live view at http://127.0.0.1:9363.

x-namefwd: &namefwd
  image: "${NAMEFWD_IMAGE:-namefwd}"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  "r1c1":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/r1c1.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/r1c1.sock"]
    networks: { links: { ipv4_address: 198.19.136.2 } }
    volumes: ["sockets:/run/nfd", "./routers/r1c1.toml:/etc/namefwd/r1c1.toml:ro"]

  "r1c2":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/r1c2.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/r1c2.sock"]
    networks: { links: { ipv4_address: 198.19.136.3 } }
    volumes: ["sockets:/run/nfd", "./routers/r1c2.toml:/etc/namefwd/r1c2.toml:ro"]

  "r1c3":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/r1c3.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/r1c3.sock"]
    networks: { links: { ipv4_address: 198.19.136.4 } }
    volumes: ["sockets:/run/nfd", "./routers/r1c3.toml:/etc/namefwd/r1c3.toml:ro"]

  "r2c1":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/r2c1.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/r2c1.sock"]
    networks: { links: { ipv4_address: 198.19.136.5 } }
    volumes: ["sockets:/run/nfd", "./routers/r2c1.toml:/etc/namefwd/r2c1.toml:ro"]

  "r2c2":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/r2c2.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/r2c2.sock"]
    networks: { links: { ipv4_address: 198.19.136.6 } }
    volumes: ["sockets:/run/nfd", "./routers/r2c2.toml:/etc/namefwd/r2c2.toml:ro"]

  "r2c3":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/r2c3.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/r2c3.sock"]
    networks: { links: { ipv4_address: 198.19.136.7 } }
    volumes: ["sockets:/run/nfd", "./routers/r2c3.toml:/etc/namefwd/r2c3.toml:ro"]

  "r3c1":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/r3c1.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/r3c1.sock"]
    networks: { links: { ipv4_address: 198.19.136.8 } }
    volumes: ["sockets:/run/nfd", "./routers/r3c1.toml:/etc/namefwd/r3c1.toml:ro"]

  "r3c2":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/r3c2.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/r3c2.sock"]
    networks: { links: { ipv4_address: 198.19.136.9 } }
    volumes: ["sockets:/run/nfd", "./routers/r3c2.toml:/etc/namefwd/r3c2.toml:ro"]

  "r3c3":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/r3c3.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/r3c3.sock"]
    networks: { links: { ipv4_address: 198.19.136.10 } }
    volumes: ["sockets:/run/nfd", "./routers/r3c3.toml:/etc/namefwd/r3c3.toml:ro"]

  "repository-1":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/repository-1.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/repository-1.sock"]
    networks: { links: { ipv4_address: 198.19.136.11 } }
    volumes: ["sockets:/run/nfd", "./routers/repository-1.toml:/etc/namefwd/repository-1.toml:ro"]

  producer-1:
    <<: *namefwd
    command: ["testbed", "serve", "/r0", "--size=1024"]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/repository-1.sock"]
    network_mode: none
    volumes: ["sockets:/run/nfd"]

  workload:
    <<: *namefwd
    command: ["testbed", "drive", "/scenario/grid.toml", "--routers=unix:///run/nfd/{}.sock", "--http=0.0.0.0:9363", "--repeat", "--pace=real"]
    healthcheck: { disable: true }
    network_mode: bridge
    ports: ["127.0.0.1:${NAMEFWD_VIEW_PORT-9363}:9363"]
    volumes:
      - sockets:/run/nfd
      - ./grid.toml:/scenario/grid.toml:ro

networks:
  links:
    internal: true
    driver_opts: { com.docker.network.bridge.inhibit_ipv4: "true" }
    ipam: { config: [{ subnet: 198.19.136.0/22 }] }

volumes:
  sockets:
