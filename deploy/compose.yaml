# A server and its controller, encrypted and with a login. See docs/deployment.md.
name: linetwin

x-service: &service
  build: ..
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 20s
  logging:
    driver: local

services:
  # Runs to its end before the others start. Only this one sees both data folders.
  pair:
    <<: *service
    restart: "no"
    entrypoint: [sh, /opt/linetwin/pair.sh]
    command: [/var/lib/linetwin, /var/lib/linetwin-control]
    environment:
      LINETWIN_ADVERTISE: &advertise ${LINETWIN_ADVERTISE:-opc.tcp://localhost:4840}
    volumes:
      - server:/var/lib/linetwin
      - controller:/var/lib/linetwin-control
    healthcheck:
      disable: true

  server:
    <<: *service
    command: [serve]
    environment:
      LINETWIN_PLANT: &plant ${LINETWIN_PLANT:-workshop}
      LINETWIN_SECURE: "true"
      # Where it listens inside the container, and the address that clients outside use.
      LINETWIN_ENDPOINT: opc.tcp://0.0.0.0:4840
      LINETWIN_ADVERTISE: *advertise
    ports:
      - ${PUBLISH_ADDRESS:-127.0.0.1}:4840:4840
      # The dashboard has no login, so it stays on loopback.
      - 127.0.0.1:8080:8080
    volumes:
      - server:/var/lib/linetwin
    depends_on:
      pair:
        condition: service_completed_successfully

  controller:
    <<: *service
    command: [control]
    environment:
      LINETWIN_PLANT: *plant
      LINETWIN_ENDPOINT: opc.tcp://server:4840
      LINETWIN_DATA_DIR: /var/lib/linetwin-control
      LINETWIN_USER: mpc
      LINETWIN_PASSWORD_FILE: /var/lib/linetwin-control/password
      LINETWIN_SERVER_CERTIFICATE: /var/lib/linetwin-control/server.der
    volumes:
      - controller:/var/lib/linetwin-control
    # Numba reads no cache that it cannot write, and one in a volume would outlive its image.
    read_only: false
    # Not the server's health: that needs the PLC, and the controller waits by itself.
    depends_on:
      server:
        condition: service_started
    healthcheck:
      disable: true

volumes:
  server:
  controller:
