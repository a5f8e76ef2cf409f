#!/bin/sh
# The install steps that the Dockerfile and singularity.def share, on Debian 12.
#   install.sh system | dependencies | app | templates | kernels
set -eu
here=$(cd "$(dirname "$0")" && pwd)
prefix=/opt/bids-bayes
export PATH="$prefix/venv/bin:$PATH" TEMPLATEFLOW_HOME="$prefix/templateflow"

apt_install() {
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
    apt-get clean
    rm -rf /var/lib/apt/lists/*
}

case "$1" in
system)
    apt_install python3 ca-certificates
    ;;
dependencies)
    apt_install python3-venv
    /usr/bin/python3 -m venv "$prefix/venv"
    pip install --no-cache-dir --no-deps -r "$here/requirements.txt"
    ;;
app)
    pip install --no-cache-dir --no-deps "$here/.."
    pip check
    ;;
templates)
    # The import lays out TemplateFlow's folder, which it cannot do in a read-only image.
    python -c "import templateflow.api as api; api.templates()"
    if [ "${FETCH_TEMPLATES:-yes}" = yes ]; then python "$here/fetch_templates.py"; fi
    ;;
kernels)
    scratch=$(mktemp -d)
    export BIDS_BAYES_KERNELS="$prefix/kernels" NUMBA_CACHE_DIR="$prefix/kernels"
    HOME="$scratch" python "$here/compile_kernels.py" "$scratch"
    rm -rf "$scratch"
    chmod -R a+rX "$prefix"
    ;;
*)
    echo "Unknown step: $1" >&2
    exit 64
    ;;
esac
