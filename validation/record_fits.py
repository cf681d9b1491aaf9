"""Record lavaan's results for tests/parity: python -m validation.record_fits.

It needs R, lavaan and jsonlite.
"""

import json
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

from tests.parity.cases import CASES
from tests.samples import by_name

TARGET = Path(__file__).parent.parent / "tests" / "parity" / "lavaan.json"


def rounded(values: pd.Series) -> dict[str, float]:
    return {name: float(f"{value:.8g}") for name, value in values.dropna().items()}


def record(name: str, folder: Path) -> dict[str, object]:
    case = CASES[name]
    case.frame().to_csv(folder / "data.csv", index=False)
    (folder / "case.json").write_text(
        json.dumps({"call": case.call, "model": case.model, "options": case.options})
    )
    subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
    found = json.loads((folder / "fit.json").read_text())
    if "gfi_lisrel" in found["measures"]:  # lavaan 0.7 has given the name to another index
        kept = {name: value for name, value in found["measures"].items() if not name.startswith("gfi.")}
        found["measures"] = kept | {name: kept[f"{name}_lisrel"] for name in ("gfi", "agfi")}
        del found["measures"]["gfi_lisrel"], found["measures"]["agfi_lisrel"]
    table = pd.DataFrame({"group": 1} | found["table"])
    columns = {
        column: rounded(by_name(table, column).astype(float)) for column in ("est", "se", "est_std", "se_std")
    }
    return {"lavaan": found["version"], **columns} | {
        part: rounded(pd.Series(found[part], dtype=float)) for part in ("measures", "tests")
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        lines = [f"{json.dumps(name)}: {json.dumps(record(name, Path(temporary)))}" for name in CASES]
    TARGET.write_text("{\n" + ",\n".join(lines) + "\n}\n")
