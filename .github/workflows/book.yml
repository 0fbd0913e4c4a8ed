name: Test and publish the book

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    env:
      CHROMIUM: /usr/bin/google-chrome
      BOOK_REPOSITORY: ${{ github.server_url }}/${{ github.repository }}
      BOOK_COMMIT: ${{ github.sha }}
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0 # the released notebooks come from the history
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: requirements*.lock
      - run: sudo apt-get update && sudo apt-get install --yes poppler-utils
      - run: make test
      - run: make test-site
      - run: make test-install
      - run: make test-slow
      - run: make test-stable
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html

  publish:
    if: github.event_name == 'push'
    needs: test
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - id: deploy
        uses: actions/deploy-pages@v5

  # Colab opens only what is in a repository. This branch holds the site's downloads and nothing
  # else, and each publication replaces it.
  colab:
    needs: publish
    runs-on: ubuntu-latest
    concurrency: colab-notebooks
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v7
      - uses: actions/download-artifact@v8
        with:
          name: github-pages
          path: ${{ runner.temp }}
      - run: |
          git switch --orphan colab-notebooks
          tar --extract --file "$RUNNER_TEMP/artifact.tar" --strip-components 2 --wildcards './_sources/*.ipynb'
          git add book
          git -c user.name=github-actions -c user.email=github-actions@users.noreply.github.com \
            commit --message "Publish the notebooks of $GITHUB_SHA"
          git push --force origin colab-notebooks
