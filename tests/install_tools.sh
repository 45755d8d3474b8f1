#!/bin/sh
# Finds Chromium, npm and MuseScore, or installs Debian's packages of them. CHROMIUM may name another
# browser. Without apt-get and MuseScore, the one test that needs it is skipped.
set -eu
missing=
"${PYTHON:-python3}" -c 'from tests.browsing import find_chromium; find_chromium()' 2> /dev/null || missing=chromium
command -v npm > /dev/null || missing="$missing npm"
if command -v apt-get > /dev/null; then
    "${PYTHON:-python3}" -c 'from scoreperf.music._musescore import find_musescore; assert find_musescore()' \
        2> /dev/null || missing="$missing musescore3"
fi
[ -n "$missing" ] || exit 0

if ! command -v apt-get > /dev/null; then
    echo "The tests need these, which are not on PATH: $missing" >&2
    exit 1
fi
sudo=
[ "$(id -u)" -eq 0 ] || sudo=sudo
$sudo apt-get update -qq
# shellcheck disable=SC2086
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing
