#!/bin/sh
# Builds the wheel, installs it alone in a new environment, and plays both kinds of score with it.
set -eu
checkout=$(pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"${PYTHON:-python3}" -m build --outdir "$work" . > "$work/build.log" 2>&1 || { cat "$work/build.log"; exit 1; }
"${PYTHON:-python3}" -m venv "$work/venv"
cd "$work"
venv/bin/python -m pip install --quiet --no-compile --constraint "$checkout/constraints.txt" ./*.whl

for score in prelude.mid prelude.krn; do
    venv/bin/scoreperf perform "$checkout/examples/$score" --audio out.flac --midi out.mid --plot out.png
    venv/bin/scoreperf synthesize out.mid --audio again.flac
    cmp out.flac again.flac
done
test "$(venv/bin/scoreperf models | wc -l)" -eq "$(ls "$checkout"/scoreperf/weights/*.safetensors | wc -l)"
venv/bin/scoreperf train piano --out run 2>&1 | grep -q "pip install"
echo "The wheel works."
