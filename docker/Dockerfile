# Build from the root of the checkout:  docker build -f docker/Dockerfile -t mreit .
# The base must be a Debian for x86-64 whose python3 is 3.12 or newer.
ARG BASE=docker.io/library/debian:trixie-slim
FROM ${BASE}

# The compiler and the headers are for new forms, OSMesa is for 3D pictures, the rest is for Gmsh.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates gcc libc6-dev python3-dev python3-venv tini libosmesa6 \
        libfontconfig1 libgl1 libglu1-mesa libgomp1 libxcursor1 libxft2 libxinerama1 \
    && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/venv/bin:$PATH LANG=C.UTF-8
COPY . /opt/mreit
RUN python3 -m venv /opt/venv \
    && pip install --no-cache-dir "/opt/mreit[binary,lab]" \
    && cd /opt/mreit \
    && rm -rf build *.egg-info mreit_fenicsx \
    && install -D -m 644 docker/jupyter_server_config.json /etc/jupyter/jupyter_server_config.json \
    && if [ -d demos ]; then jupytext --from py:percent --to notebook demos/*.py; fi \
    && chmod -R a+rX /opt/mreit \
    && useradd --uid 1000 --create-home mreit \
    && install -d -m 777 /data

# A uid given with --user has no account, so its name and home come from here. It must be able to
# write to the form cache, where every run takes a lock.
ENV USER=mreit HOME=/home/mreit XDG_CACHE_HOME=/home/mreit/.cache
USER 1000:1000
RUN sh /opt/mreit/docker/precompile.sh && chmod -R a+rwX "$HOME"

WORKDIR /data
EXPOSE 8888
ENTRYPOINT ["tini", "--"]
CMD ["jupyter", "lab"]
