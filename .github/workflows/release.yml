name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  tests:
    uses: ./.github/workflows/tests.yml

  images:
    uses: ./.github/workflows/images.yml

  release:
    needs: [tests, images]
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Check that the tag is the version
        run: test "$GITHUB_REF_NAME" = "v$(python -c 'import bids_bayes; print(bids_bayes.__version__)')"
      - run: pipx run build
      - name: Build the image
        run: |
          docker build --tag "bids-bayes:$GITHUB_REF_NAME" \
            --build-arg VERSION="${GITHUB_REF_NAME#v}" --build-arg REVISION="$GITHUB_SHA" \
            --build-arg SOURCE="$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" .
          docker save "bids-bayes:$GITHUB_REF_NAME" | gzip >"dist/bids-bayes-$GITHUB_REF_NAME-image.tar.gz"
      - run: gh release create "$GITHUB_REF_NAME" --generate-notes dist/* boutiques.json
        env:
          GH_TOKEN: ${{ github.token }}
