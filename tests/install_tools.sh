#!/bin/sh
# Finds the programs that the tests use, or installs Debian's packages of them. Chromium and npm are
# required, and CHROMIUM may name another browser. The tests of the others skip without them.
set -eu
python_finds() { "${PYTHON:-python3}" -c "from $1 import $2; assert $2()" 2> /dev/null; }

required=
python_finds tests.browsing find_chromium || required=chromium
command -v npm > /dev/null || required="$required npm"
optional=
python_finds tests.browsing find_firefox || optional=firefox-esr
python_finds scoreperf.music._musescore find_musescore || optional="$optional musescore3"
command -v abc2midi > /dev/null || optional="$optional abcmidi"
command -v jackd > /dev/null || optional="$optional jackd2"
"${PYTHON:-python3}" -c "import sounddevice" 2> /dev/null || optional="$optional libportaudio2"

if ! command -v apt-get > /dev/null; then
    [ -n "$required" ] || exit 0
    echo "The tests need these, which are not on PATH: $required" >&2
    exit 1
fi
[ -n "$required$optional" ] || exit 0

sudo=
[ "$(id -u)" -eq 0 ] || sudo=sudo
$sudo apt-get update -qq
packages=$required
for package in $optional; do  # Ubuntu lacks some
    if apt-cache show "$package" 2> /dev/null | grep -q ^Filename; then
        packages="$packages $package"
    fi
done
# shellcheck disable=SC2086
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $packages
