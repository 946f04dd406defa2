# Build from the root of the checkout:  docker build -f docker/Dockerfile -t mreit .
# BASE must be a Debian or an Ubuntu. Of MAMBA, only the program /bin/micromamba is taken.
ARG BASE=docker.io/library/debian:trixie-slim
ARG MAMBA=docker.io/mambaorg/micromamba:2
FROM ${MAMBA} AS mamba
FROM ${BASE}

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends ca-certificates tini \
    && rm -rf /var/lib/apt/lists/*

# The FEniCS project's own build, with a compiler for new forms. Mesa registers its renderer for the
# 3D pictures in share/, where EGL does not look.
COPY --from=mamba /bin/micromamba /usr/local/bin/
COPY environment.yml /opt/mreit/
RUN export MAMBA_ROOT_PREFIX=/tmp/mamba \
    && micromamba create --yes --prefix /opt/conda --file /opt/mreit/environment.yml jupyterlab \
    && ln -s ../share/glvnd /opt/conda/etc/glvnd \
    && rm -rf /tmp/mamba

# Apptainer runs no entry point, so nothing may depend on activation. It also mounts the user's home,
# whose Python packages must not replace ours.
ENV PATH=/opt/conda/bin:$PATH CONDA_PREFIX=/opt/conda PYTHONNOUSERSITE=1 LANG=C.UTF-8
COPY . /opt/mreit
RUN cd /opt/mreit \
    && pip install --no-cache-dir --no-deps . brukerapi pynrrd \
    && rm -rf build *.egg-info mreit_fenicsx \
    && sh docker/precompile.sh \
    && install -D -m 644 docker/jupyter_server_config.json /etc/jupyter/jupyter_server_config.json \
    && jupytext --from py:percent --to notebook demos/*.py \
    && chmod -R a+rX /opt/mreit \
    && useradd --uid 1000 --create-home mreit \
    && install -d -m 777 /data /home/mreit

# A uid given with --user has no account, so its name and home come from here.
ENV USER=mreit HOME=/home/mreit
USER 1000:1000
WORKDIR /data
EXPOSE 8888
ENTRYPOINT ["tini", "--"]
CMD ["jupyter", "lab"]
