# Written by `namefwd testbed export`. Build the image with `namefwd testbed image`, then `docker compose up`.
# The service `workload` prints the results, and serves the live view at http://127.0.0.1:9363.

x-namefwd: &namefwd
  image: "${NAMEFWD_IMAGE:-namefwd}"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  "r1":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/r1.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/r1.sock"]
    networks: { links: { ipv4_address: 198.18.172.2 } }
    volumes: ["sockets:/run/nfd", "./routers/r1.toml:/etc/namefwd/r1.toml:ro"]

  "r2":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/r2.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/r2.sock"]
    networks: { links: { ipv4_address: 198.18.172.3 } }
    volumes: ["sockets:/run/nfd", "./routers/r2.toml:/etc/namefwd/r2.toml:ro"]

  "r3":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/r3.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/r3.sock"]
    networks: { links: { ipv4_address: 198.18.172.4 } }
    volumes: ["sockets:/run/nfd", "./routers/r3.toml:/etc/namefwd/r3.toml:ro"]

  "r4":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/r4.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/r4.sock"]
    networks: { links: { ipv4_address: 198.18.172.5 } }
    volumes: ["sockets:/run/nfd", "./routers/r4.toml:/etc/namefwd/r4.toml:ro"]

  "r5":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/r5.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/r5.sock"]
    networks: { links: { ipv4_address: 198.18.172.6 } }
    volumes: ["sockets:/run/nfd", "./routers/r5.toml:/etc/namefwd/r5.toml:ro"]

  "repository-1":
    <<: *namefwd
    command: [run, --config, /etc/namefwd/repository-1.toml]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/repository-1.sock"]
    networks: { links: { ipv4_address: 198.18.172.7 } }
    volumes: ["sockets:/run/nfd", "./routers/repository-1.toml:/etc/namefwd/repository-1.toml:ro"]

  producer-1:
    <<: *namefwd
    command: ["testbed", "serve", "/r0", "--size=1024"]
    environment: ["NDN_CLIENT_TRANSPORT=unix:///run/nfd/repository-1.sock"]
    network_mode: none
    volumes: ["sockets:/run/nfd"]

  workload:
    <<: *namefwd
    command: ["testbed", "drive", "/scenario/line.toml", "--routers=unix:///run/nfd/{}.sock", "--http=0.0.0.0:9363", "--repeat", "--pace=real"]
    healthcheck: { disable: true }
    network_mode: bridge
    ports: ["127.0.0.1:${NAMEFWD_VIEW_PORT-9363}:9363"]
    volumes:
      - sockets:/run/nfd
      - ./line.toml:/scenario/line.toml:ro

networks:
  links:
    internal: true
    driver_opts: { com.docker.network.bridge.inhibit_ipv4: "true" }
    ipam: { config: [{ subnet: 198.18.172.0/22 }] }

volumes:
  sockets:
