#!/bin/bash
# Build and run the Dockerfile and singularity.def without Docker or Apptainer.
# Run as root on Debian, with buildah, debootstrap and a python3 that has nibabel. Mirrors and
# indexes are the machine's own, and a server on loopback stands in for TemplateFlow.
#   scripts/test-containers.sh [docker] [singularity]
set -euo pipefail
cd "$(dirname "$0")/.."
[ $# -gt 0 ] || set -- docker singularity
scratch=$(mktemp -d)
python3 containers/stand_in_templateflow.py >"$scratch/address" 2>"$scratch/server.log" &
server=$!
trap 'kill "$server" || true; rm -rf "$scratch"' EXIT
chmod 755 "$scratch"
export BUILDAH_ISOLATION=chroot
storage=(--storage-driver vfs --root "$scratch/store" --runroot "$scratch/run")
buildah() { command buildah "${storage[@]}" "$@"; }
offline() { unshare --net buildah "${storage[@]}" "$@"; }

make_base() {
    local mirror container
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    debootstrap --variant=minbase bookworm "$scratch/rootfs" "$mirror" >"$scratch/debootstrap.log"
    rm -f "$scratch"/rootfs/var/cache/apt/archives/*.deb
    container=$(buildah from scratch)
    buildah add --quiet "$container" "$scratch/rootfs" /
    buildah commit --quiet --rm "$container" base
}

# pip in the build gets this machine's indexes and certificates as mounts, so no layer keeps them.
pip_mounts=(--volume "$scratch/pip.conf:/etc/pip.conf:ro")
describe_pip() {
    local key value
    echo "[global]" >"$scratch/pip.conf"
    for key in index-url extra-index-url trusted-host proxy cert; do
        value=$(python3 -m pip config list | sed -n "s/^[^=]*\.$key='\(.*\)'$/\1/p" | sed -n 1p)
        [ -z "$value" ] || echo "$key = $value" >>"$scratch/pip.conf"
        if [ "$key" = cert ] && [ -n "$value" ]; then
            cp "$value" "$scratch/pip.crt"
            sed -i 's|^cert = .*|cert = /etc/pip.crt|' "$scratch/pip.conf"
            pip_mounts+=(--volume "$scratch/pip.crt:/etc/pip.crt:ro")
        fi
    done
}

# Both levels with one of the image's atlases, as an unknown user with read-only input, no home and
# no network. Arguments: container, command.
run_both_levels() {
    local container=$1 place level
    shift
    place=$(mktemp -d -p "$scratch")
    chmod 755 "$place"
    install -d -o 4242 "$place/demo" "$place/out"
    local user=(run --user 4242:4242 --env HOME=/nonexistent)
    offline "${user[@]}" --volume "$place/demo:/demo" "$container" -- \
        /opt/bids-bayes/venv/bin/bids-bayes-demo /demo --data-only
    find "$place/demo" -name '*space-simulated*' | while read -r path; do
        mv "$path" "${path/space-simulated/space-MNI152NLin2009cAsym}"
    done
    for level in participant group; do
        offline "${user[@]}" --volume "$place/demo/sourcedata/simulated:/my data:ro" \
            --volume "$place/out:/out" "$container" -- "$@" "/my data" /out "$level" \
            --contrast faces=face-house --atlas HarvardOxford
    done
    grep -q HOCPAL:th25 "$place/out/sub-01.html"
    # Without a network, this succeeds only if the image has all that its build fetches.
    offline "${user[@]}" --volume "$PWD/containers/fetch_templates.py:/fetch.py:ro" \
        --env TEMPLATEFLOW_HOME=/opt/bids-bayes/templateflow "$container" -- \
        /opt/bids-bayes/venv/bin/python /fetch.py
    test -s "$place/out/sub-01.html"
    test -s "$place/out/group.html"
    # The shipped kernels were enough if the user's copy of them has gained no file.
    buildah run "$container" -- sh -c \
        'diff -rq /opt/bids-bayes/kernels /tmp/bids-bayes-cache-4242/*/image-kernels'
}

test_docker() {
    buildah bud "${pip_mounts[@]}" --build-arg BASE_IMAGE=localhost/base \
        --build-arg TEMPLATEFLOW_URL="$templateflow" --tag bids-bayes .
    run_both_levels "$(buildah from bids-bayes)" \
        "$(buildah inspect --type image --format '{{index .OCIv1.Config.Entrypoint 0}}' bids-bayes)"
    echo "The Dockerfile was built and run."
}

section() { awk -v name="%$1" '/^%/ { inside = ($1 == name); next } inside' singularity.def; }

test_singularity() {
    local container source target
    container=$(buildah from base)
    while read -r source target; do
        [ -z "$source" ] || buildah copy --quiet "$container" "$source" "$target"
    done < <(section files)
    buildah run "${pip_mounts[@]}" --env TEMPLATEFLOW_URL="$templateflow" "$container" -- \
        sh -c "$(section post)"
    buildah run "$container" -- sh -c "$(section test)"
    run_both_levels "$container" sh -c "$(section environment; section runscript)" runscript
    echo "The definition's %post, %test and %runscript were run."
}

make_base
describe_pip
templateflow=$(grep . "$scratch/address")
for kind in "$@"; do "test_$kind"; done
