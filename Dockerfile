# The image of the server and of a controller. See docs/deployment.md and deploy/compose.yaml.
FROM python:3.11.13-slim-bookworm AS base

FROM base AS build
COPY . /src
RUN python -m venv /opt/linetwin \
 && /opt/linetwin/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src

FROM base
RUN useradd --uid 10001 --user-group --home-dir /var/lib/linetwin --no-create-home linetwin \
 && install -d -o linetwin -g linetwin -m 700 \
    /var/lib/linetwin /var/lib/linetwin-control /var/cache/linetwin
COPY --from=build /opt/linetwin /opt/linetwin
COPY --from=build /src/deploy/pair.sh /opt/linetwin/pair.sh
ENV PATH=/opt/linetwin/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/linetwin \
    LINETWIN_DATA_DIR=/var/lib/linetwin \
    LINETWIN_ENDPOINT=opc.tcp://0.0.0.0:4840 \
    LINETWIN_WEB_HOST=0.0.0.0 \
    LINETWIN_WEB_PORT=8080
USER 10001:10001
WORKDIR /var/lib/linetwin
# Compiles and caches the controller's inner loops, so that its first start is quick.
RUN linetwin simulate --solver dp --duration 2s

VOLUME /var/lib/linetwin
EXPOSE 4840 8080
# Not urllib, which would send the request to the container's proxy, if it has one.
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD python -c "\
import http.client, os, sys; \
web = http.client.HTTPConnection('127.0.0.1', int(os.environ['LINETWIN_WEB_PORT'])); \
web.request('GET', '/healthz'); \
sys.exit(web.getresponse().status != 200)"
ENTRYPOINT ["linetwin"]
CMD ["run"]
