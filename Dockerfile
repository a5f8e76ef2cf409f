# Any Debian 12 image serves as the base.
ARG BASE_IMAGE=debian:12-slim

FROM ${BASE_IMAGE} AS system
COPY containers/install.sh /tmp/install.sh
RUN sh /tmp/install.sh system && rm /tmp/install.sh

FROM system AS build
COPY containers/install.sh containers/requirements.txt /src/containers/
RUN sh /src/containers/install.sh dependencies
COPY . /src
# With "no" the build needs only the package indexes, and the image has no atlases.
ARG FETCH_TEMPLATES=yes
# A mirror of TemplateFlow, in place of its own server.
ARG TEMPLATEFLOW_URL=""
RUN sh /src/containers/install.sh app \
    && sh /src/containers/install.sh templates \
    && sh /src/containers/install.sh kernels

FROM system
COPY --from=build /opt/bids-bayes /opt/bids-bayes
ENV PATH=/opt/bids-bayes/venv/bin:/usr/local/bin:/usr/bin:/bin \
    BIDS_BAYES_KERNELS=/opt/bids-bayes/kernels \
    TEMPLATEFLOW_HOME=/opt/bids-bayes/templateflow \
    TEMPLATEFLOW_AUTOUPDATE=off \
    PYTHONNOUSERSITE=1 \
    LANG=C.UTF-8
ARG VERSION=""
ARG REVISION=""
ARG SOURCE=""
LABEL org.opencontainers.image.title="bids-bayes" \
      org.opencontainers.image.description="A BIDS App for fast Bayesian analysis of task fMRI" \
      org.opencontainers.image.licenses="Apache-2.0" \
      org.opencontainers.image.version="${VERSION}" \
      org.opencontainers.image.revision="${REVISION}" \
      org.opencontainers.image.source="${SOURCE}"
WORKDIR /tmp
ENTRYPOINT ["bids-bayes"]
