# A node and its broker on one board. See docs/deployment.md for .env, passwords and site.toml.
services:
  mosquitto:
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    ports:
      # Passwords travel in clear on this listener, so it stays on the board.
      - "127.0.0.1:1883:1883"
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mosquitto.acl:/mosquitto/config/mosquitto.acl:ro
      - ./passwords:/mosquitto/config/passwords:ro
      - retained:/mosquitto/data
    <<: &confined
      restart: unless-stopped
      read_only: true
      cap_drop: [ALL]
      security_opt: ["no-new-privileges:true"]
      mem_limit: 512m
      # Docker's default log grows until the disk is full.
      logging:
        driver: local

  wayside:
    build:
      context: ..
      dockerfile: Dockerfile.arm
    depends_on: [mosquitto]
    command:
      - run
      - --site=/etc/wayside/site.toml
      - --broker=mqtt://mosquitto:1883
      - --username=${WAYSIDE_USERNAME:?set it in deploy/.env}
      - --state-dir=/var/lib/wayside
    environment:
      WAYSIDE_PASSWORD: ${WAYSIDE_PASSWORD:?set it in deploy/.env}
    volumes:
      - ./site.toml:/etc/wayside/site.toml:ro
      - state:/var/lib/wayside
    tmpfs: [/tmp]
    <<: *confined

volumes:
  retained:
  state:
