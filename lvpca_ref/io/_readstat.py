"""Run pyreadstat as a program of its own, since a damaged file can crash it.

The arguments are the format, the most cells and an optional encoding. The file comes on standard
input. The pickled columns, or only their number of cells if that is too large, go to the output.
"""

import io
import pickle
import sys


def main(kind: str, most_cells: str, encoding: str | None = None) -> None:
    import numpy as np
    import pyreadstat

    read, data = getattr(pyreadstat, f"read_{kind}"), sys.stdin.buffer.read()
    options = {"encoding": encoding, "output_format": "dict"}
    meta = read(io.BytesIO(data), metadataonly=True, **options)[1]
    n_cells, columns = (meta.number_rows or 0) * meta.number_columns, []
    if n_cells <= int(most_cells):
        # It empties the cells that are declared missing. Its own times would wrap at 24:00.
        table, meta = read(io.BytesIO(data), disable_datetime_conversion=True, **options)
        for name, values in table.items():
            types = {"string": object, "float": np.float32}
            values = np.array(values, types.get(meta.readstat_variable_types[name], float))
            shown_as = meta.original_variable_types.get(name) or ""
            columns.append((name or "", values, shown_as, meta.variable_value_labels.get(name, {})))
    pickle.dump((n_cells, columns), sys.stdout.buffer)


if __name__ == "__main__":
    main(*sys.argv[1:])
