# A folder, its router, a caching edge and a gateway, as in docs/edge.md. Start it with `docker/up edge`.
# NAMEFWD_FOLDER is the folder to publish, which user 65532 must be able to read.

x-namefwd: &namefwd
  image: "${NAMEFWD_IMAGE:-namefwd}"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # An application fails if it starts before its router.
  restart: on-failure

services:
  origin:
    <<: *namefwd
    command: [run, --config, /etc/namefwd/origin.toml]
    networks: [links]
    volumes: ["origin-socket:/run/nfd", "./origin.toml:/etc/namefwd/origin.toml:ro"]

  files:
    <<: *namefwd
    command: [serve, /site, /site]
    depends_on: [origin]
    network_mode: none
    volumes: ["origin-socket:/run/nfd", "${NAMEFWD_FOLDER:-../../docs}:/site:ro"]

  edge:
    <<: *namefwd
    command: [run, --config, /etc/namefwd/edge.toml]
    depends_on: [origin]
    networks: [links]
    volumes: ["edge-socket:/run/nfd", "edge-cache:/var/cache/namefwd", "./edge.toml:/etc/namefwd/edge.toml:ro"]

  gateway:
    <<: *namefwd
    command: [gateway, --prefix, /site, --listen, "0.0.0.0:8080"]
    depends_on: [edge]
    network_mode: bridge
    ports: ["127.0.0.1:${NAMEFWD_GATEWAY_PORT-8080}:8080"]
    volumes: ["edge-socket:/run/nfd"]

networks:
  links:
    internal: true

volumes:
  origin-socket:
  edge-socket:
  edge-cache:
