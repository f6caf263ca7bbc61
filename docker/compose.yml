# Three nodes behind nginx. scripts/compose-cluster builds the images, fills run/ and sets the variables.
version: "2.4"

x-service: &service
  # Identity files have mode 0600, so the nodes run as the user who is to edit them on the host.
  user: ${FEEDGATE_COMPOSE_USER:?use scripts/compose-cluster}
  restart: unless-stopped
  stop_grace_period: 30s # above the nodes' shutdownGrace
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  labels:
    feedgate.settings: ${FEEDGATE_COMPOSE_SETTINGS} # a checksum, so that `up` notices a change
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-node: &node
  <<: *service
  image: ${FEEDGATE_COMPOSE_IMAGE}
  read_only: true
  depends_on: [nginx] # a node believes the DN header only once that name resolves
  environment:
    FEEDGATE_CONFIG: /etc/feedgate/feedgate.yml
    FEEDGATE_IDENTITIES_DIR: /identities
  networks:
    default:
      aliases: [nodes] # resolves to those that are running

services:
  nginx:
    <<: *service
    image: ${FEEDGATE_COMPOSE_NGINX}
    entrypoint: [/usr/sbin/nginx, -e, stderr, -c, /etc/nginx/feedgate/nginx.conf]
    stop_signal: SIGQUIT
    ports: ["127.0.0.1:${FEEDGATE_COMPOSE_PORT}:8443"]
    volumes: ["./run/nginx:/etc/nginx/feedgate:ro"]

  node1:
    <<: *node
    hostname: node1
    ports: ["127.0.0.1:${FEEDGATE_COMPOSE_ADMIN1}:8091", "127.0.0.1:${FEEDGATE_COMPOSE_MQTT1}:1883"]
    volumes:
      - node1:/var/lib/feedgate
      - ./run/settings:/etc/feedgate:ro
      - ./run/node1/identities:/identities
      - ./run/node1/received:/received

  node2:
    <<: *node
    hostname: node2
    ports: ["127.0.0.1:${FEEDGATE_COMPOSE_ADMIN2}:8091", "127.0.0.1:${FEEDGATE_COMPOSE_MQTT2}:1883"]
    volumes:
      - node2:/var/lib/feedgate
      - ./run/settings:/etc/feedgate:ro
      - ./run/node2/identities:/identities
      - ./run/node2/received:/received

  node3:
    <<: *node
    hostname: node3
    ports: ["127.0.0.1:${FEEDGATE_COMPOSE_ADMIN3}:8091", "127.0.0.1:${FEEDGATE_COMPOSE_MQTT3}:1883"]
    volumes:
      - node3:/var/lib/feedgate
      - ./run/settings:/etc/feedgate:ro
      - ./run/node3/identities:/identities
      - ./run/node3/received:/received

volumes:
  node1:
  node2:
  node3:
