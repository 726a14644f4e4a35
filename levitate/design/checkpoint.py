"""run.h5: the state of a search, from which it can go on.

Format 1 is plain HDF5, with no pickles. Its attributes are `format_version`, `request` (JSON of what was
asked) and `position` (round, turn, step). Its datasets are `starts` and `merits`, `history`, the variables
of each start under `variables/`, and the optimiser's memory under `ascent/`. While a search runs, `warm/`
holds the solvers' last fields, with which it goes on to the very bits of an unbroken run.
"""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from levitate.design.lbfgs import Ascent
from levitate.design.search import HISTORY_COLUMNS, SearchState
from levitate.design.warm_start import WarmStart
from levitate.errors import InputError, require_known_format
from levitate.files import replacing
from levitate.geometry.grid import Grid

FORMAT_VERSION = 1


def save_state(path: Path, state: SearchState, request: dict[str, Any]) -> None:
    """Replace `path` atomically."""
    # HDF5 copes badly with a full disk, so the file is built in memory and written in one piece.
    with h5py.File.in_memory(libver=("v110", "v110"), block_size=2**20) as file:

        def store(name: str, values: Any) -> None:
            values = np.asarray(values)
            file.create_dataset(
                name,
                data=values,
                fletcher32=values.size > 1,
                chunks=values.shape if values.size > 1 else None,
            )

        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["request"] = json.dumps(request, sort_keys=True)
        file.attrs["position"] = [state.round, state.turn, state.step]
        store("starts", list(state.merits))
        store("merits", list(state.merits.values()))
        store("history", np.reshape(state.history, (-1, len(HISTORY_COLUMNS))))
        file["history"].attrs["columns"] = " ".join(HISTORY_COLUMNS)
        file.create_group("variables")
        for number, variables in state.variables.items():
            store(f"variables/{number}", variables)
        for name, values in vars(state.ascent).items() if state.ascent else ():
            store(f"ascent/{name}", values)
        for index, warm in enumerate(state.warm):
            for name, values in _warm_arrays(warm).items():
                store(f"warm/{index}/{name}", values)
        file.flush()
        image = file.id.get_file_image()
    with replacing(path) as scratch:
        scratch.write_bytes(image)


def load_state(path: Path) -> tuple[SearchState, dict[str, Any]]:
    """The state and the request that were saved."""
    try:
        with h5py.File(path, "r") as file:
            version = int(file.attrs["format_version"])
            require_known_format(path, version, FORMAT_VERSION)
            ascent = None
            if "ascent" in file:
                parts = {name: values[()] for name, values in file["ascent"].items()}
                parts.update(steps=list(parts["steps"]), changes=list(parts["changes"]))
                ascent = Ascent(**parts)
            current, turn, step = file.attrs["position"].tolist()
            state = SearchState(
                merits=dict(zip(file["starts"][()].tolist(), file["merits"][()].tolist(), strict=True)),
                variables={int(number): values[()] for number, values in file["variables"].items()},
                round=current,
                turn=turn,
                step=step,
                ascent=ascent,
                history=list(file["history"][()]),
                warm=[_warm_start(group) for group in file.get("warm", {}).values()],
            )
            return state, json.loads(file.attrs["request"])
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged or is not a Levitate checkpoint ({error})") from None


def _warm_arrays(warm: WarmStart) -> dict[str, Any]:
    """Nothing if there are no fields, or if they are on a GPU, where they should stay."""
    fields = [*warm.forward.values(), *warm.adjoint.values()]
    if not (warm.grid and fields and isinstance(fields[0], np.ndarray)):
        return {}
    channels = [
        (adjoint, row, *sector)
        for adjoint, kind in enumerate((warm.forward, warm.adjoint))
        for row, sector in kind
    ]
    grid = np.array([warm.grid.spacing, warm.grid.half_shape])
    return {"grid": grid, "importance": warm.importance, "channels": channels, "fields": fields}


def _warm_start(group: h5py.Group) -> WarmStart:
    (hx, hy, hz), (nx, ny, nz) = group["grid"][()].tolist()
    warm = WarmStart(Grid((hx, hy, hz), (int(nx), int(ny), int(nz))), importance=group["importance"][()])
    for (adjoint, row, *sector), field in zip(
        group["channels"][()].tolist(), group["fields"][()], strict=True
    ):
        (warm.adjoint if adjoint else warm.forward)[row, tuple(sector)] = field
    return warm
