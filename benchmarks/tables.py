"""Reading a CSV of a million rows, beside a plain `pandas.read_csv`."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.fields import FLOW
from benchmarks.timing import against, best_times
from lcgpc.tables import read_table


def main() -> None:
    rows = FLOW.table(10**6, seed=1)
    gappy = np.where(np.arange(rows.size).reshape(rows.shape) % 40 == 3, np.nan, rows.round(5))
    with tempfile.TemporaryDirectory() as folder:
        for label, table in (("17 digits", rows), ("5 decimals, with gaps", gappy)):
            path = Path(folder, "rows.csv")
            pd.DataFrame(table, columns=[*"xyuv"]).to_csv(path, index=False)
            ours = partial(read_table, path, "xy", "uv", 2)
            np.testing.assert_array_equal(ours().Y, table[:, 2:])
            times = best_times({"lcgpc": ours, "pandas": partial(pd.read_csv, path)}, rounds=5)
            ratio = times["lcgpc"] / times["pandas"]
            print(f"{label}: {times['lcgpc']:.2f} s, {ratio:.2f}x  {against(ratio, 1.5, False)}")


if __name__ == "__main__":
    main()
