"""Times reading in chunks, beside pyreadstat's own chunks, for the table in docs/validation.md."""

import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

from pysemrobust.io.source import open_source

COLUMNS = [f"x{i}" for i in range(6)]


def seconds(chunks: Iterable[object]) -> float:
    start = time.process_time()
    for _ in chunks:
        pass
    return time.process_time() - start


def compare(title: str, path: Path, rows: int, counts: list[int]) -> None:
    read = getattr(pyreadstat, f"read_{path.suffix[1:]}")
    for count in counts:
        size = rows // count
        ours = seconds(open_source(path).chunks(COLUMNS, size))
        theirs = seconds(pyreadstat.read_file_in_chunks(read, str(path), chunksize=size, usecols=COLUMNS))
        print(f"| {title} | {count} | {ours:.1f} s | {theirs:.1f} s |", flush=True)


if __name__ == "__main__":
    answers = np.random.default_rng(1).integers(1, 6, (400_000, 30))
    frame = pd.DataFrame(answers, dtype=float).add_prefix("x")
    with tempfile.TemporaryDirectory() as folder:
        pyreadstat.write_sav(frame, str(sav := Path(folder, "a.sav")), row_compress=True)
        compare("compressed `.sav`, 400,000 × 30", sav, len(frame), [5, 125])
        worded = frame[COLUMNS].head(100_000).assign(text=[f"{i} {'word ' * 40}" for i in range(100_000)])
        worded.to_stata(dta := Path(folder, "a.dta"), version=118, convert_strl=["text"], write_index=False)
        compare("`.dta` with a `strL`, 100,000 × 7", dta, len(worded), [5])
