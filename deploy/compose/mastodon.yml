# Adds the gate to Mastodon's stock Compose file, with nginx on the host. Save this
# beside that file as docker-compose.override.yml, and run:
#
#   docker compose run --rm --user root fedigate init --upstream web:3000

services:
  fedigate:
    image: fedigate # from `docker build -t fedigate .`
    pull_policy: never # an image of that name in a registry is not this one
    restart: always
    stop_grace_period: 30s # requests under way get 20 s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    volumes:
      - ./fedigate:/etc/fedigate:z
      - fedigate-data:/var/lib/fedigate
    logging:
      driver: json-file
      options: { max-size: 50m, max-file: "4" }
    # Never without the address: the gate believes what this port's clients say of theirs.
    ports: ["127.0.0.1:8480:8480"]
    # It needs "web" and other servers, but not the database.
    networks: [external_network]

volumes:
  fedigate-data:
