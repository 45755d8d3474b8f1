#!/bin/sh
# Builds the wheel, installs it alone in a new environment, plays two scores and serves the editor.
set -eu
checkout=$(pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"${PYTHON:-python3}" -m build --outdir "$work" . > "$work/build.log" 2>&1 || { cat "$work/build.log"; exit 1; }
"${PYTHON:-python3}" -m venv "$work/venv"
cd "$work"
venv/bin/python -m pip install --quiet --no-compile --constraint "$checkout/constraints.txt" ./*.whl

venv/bin/scoreperf --version | grep "engine in C"
for score in prelude.mid prelude.krn; do
    venv/bin/scoreperf perform "$checkout/examples/$score" --audio out.flac --midi out.mid --plot out.png
    venv/bin/scoreperf synthesize out.mid --audio again.flac
    cmp out.flac again.flac
done
venv/bin/scoreperf perform "$checkout/examples/prelude.mid" --like out.flac --midi like.mid | grep rubato
test "$(venv/bin/scoreperf models | wc -l)" -eq "$(ls "$checkout"/scoreperf/weights/*.safetensors | wc -l)"
venv/bin/scoreperf train piano --out run 2>&1 | grep -q "pip install"
venv/bin/python - "$checkout" <<'EOF'
import subprocess, sys, urllib.request
from pathlib import Path

command = ["venv/bin/scoreperf", "edit", "out.mid", "--no-browser"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
    try:
        address = server.stdout.readline().strip()
        fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
        for file in Path(sys.argv[1], "scoreperf/editor/page").iterdir():
            assert fetch(address + file.name).read() == file.read_bytes(), file
        assert any(fetch(address + "sound", b'{"startS": 1, "lengthS": 1}').read())
    finally:
        server.terminate()
EOF
echo "The wheel works."
