# The service. From the checkout's root:
#   export DORFRINGE_TOKEN=$(openssl rand -hex 24) RECORDINGS=/path/to/data RESULTS=/path/to/results
#   docker compose -f docker/compose.yaml up --build
# RESULTS must be writable by USER_ID. For a GPU, use Dockerfile.cuda and add `gpus: all`.
services:
  dorfringe:
    build: {context: .., dockerfile: docker/Dockerfile.cpu}
    command: [serve, --host, 0.0.0.0, --data-root, /data, --folder, /service]
    environment:
      DORFRINGE_TOKEN: ${DORFRINGE_TOKEN:?set a token of 16 or more characters}
    user: ${USER_ID:-10001}
    ports: ["127.0.0.1:8000:8000"]
    volumes:
      - ${RECORDINGS:?name the data folder}:/data:ro
      - ${RESULTS:?name the results folder}:/service
    read_only: true
    tmpfs: ["/tmp:exec"]
    cap_drop: [ALL]
    init: true
    restart: unless-stopped
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/health')"]
