#!/bin/sh
# Rewrite requirements.txt with the newest versions that pyproject.toml allows. Needs Python 3.11.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
python3 -m venv "$scratch"
"$scratch/bin/pip" install --quiet "$here/.."
"$scratch/bin/pip" list --format freeze --exclude bids-bayes --exclude pip --exclude setuptools \
    >"$here/requirements.txt"
