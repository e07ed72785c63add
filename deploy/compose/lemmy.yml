# Adds the gate to Lemmy's stock Compose file. Save this beside that file as
# docker-compose.override.yml, and run:
#
#   docker compose run --rm --user root fedigate init --upstream lemmy:8536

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

  # nginx does not start unless it can look up the name "fedigate".
  proxy:
    depends_on: [fedigate]

volumes:
  fedigate-data:
