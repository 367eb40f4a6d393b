"""Coverage-guided fuzzing of the request decoder.

pip install atheris
python -m tests.fuzz_decoder -max_total_time=60
"""

import sys
import tempfile
from pathlib import Path

import atheris
import msgpack

with atheris.instrument_imports(include=["messages", "astro"]):
    from tests.frames import SEEDS, check_frame

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as corpus:
        for number, message in enumerate(SEEDS):
            Path(corpus, str(number)).write_bytes(msgpack.packb(message))
        atheris.Setup([*sys.argv, corpus], check_frame)
        atheris.Fuzz()
