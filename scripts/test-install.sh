#!/bin/bash
# Install a built wheel and a local git URL outside the checkout, and run the demo with no network.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
python3 -m venv venv
venv/bin/pip wheel --quiet --no-deps --wheel-dir dist "$checkout"
for source in dist/*.whl "git+file://$checkout"; do
    venv/bin/pip install --quiet "$source"
    # An empty cache, so that the time includes compilation.
    time XDG_CACHE_HOME=$(mktemp -d -p "$scratch") unshare --map-root-user --net \
        venv/bin/bids-bayes-demo demo
    test -s demo/group.html
    venv/bin/pip uninstall --quiet --yes bids-bayes
    rm -r demo
done
echo "The demo ran from the wheel and from the git URL."
