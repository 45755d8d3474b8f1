#!/bin/sh
# Builds the engine's C in a copy of the package, with the address and undefined-behaviour
# sanitizers, and runs its tests there: once as GCC and Clang see it, and once as MSVC does.
set -eu
if [ "$(uname)" != Linux ]; then
    echo "The sanitizers are skipped: only Linux can load them into an installed Python."
    exit 0
fi
python=$("${PYTHON:-python3}" -c "import sys; print(sys.executable)")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp -R scoreperf setup.py tests/test_loops.py "$work"
cd "$work"

sanitize="-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
# The address sanitizer must come first, and must find the C++ library that numpy loads later.
runtimes="$(gcc -print-file-name=libasan.so) libstdc++.so.6"
for variant in "" -DPLAIN_C; do
    rm -rf build scoreperf/synthesizer/engine/*.so
    CC=gcc CFLAGS="$sanitize $variant -fno-wrapv" "$python" setup.py --quiet build_ext --inplace
    grep -q __asan_init scoreperf/synthesizer/engine/_c_loops*.so
    # Python frees little at its exit, and its own allocator would hide overruns.
    LD_PRELOAD=$runtimes ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc PYTHONPATH=$work \
        "$python" -m pytest --quiet --capture=sys test_loops.py
done
echo "The sanitizers found nothing."
