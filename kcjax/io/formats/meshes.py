"""The vertices of meshes, by trimesh, and laser scans, by laspy."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from kcjax.io.formats.text import TextFile, numbers_on
from kcref.rows.arrays import Array

ADVICE = 'this format needs the clouds extra: `pip install ".[clouds]"` in the kcenter checkout'
_OBJ = re.compile(r"((#|mtllib |usemtl |[ogs] ).*\n|\n)*v +[-+.0-9]\S* +\S+ +\S")
_PTS = re.compile(r" *([0-9]+) *\n *[-+.0-9eE]+( +[-+.0-9eE]+){2,6} *\n")
_STARTS = {
    "las": re.compile(rb"LASF"),
    "glb": re.compile(rb"glTF"),
    "off": re.compile(rb"(#.*\n)*C?OFF\s+(#.*\s+)*[0-9]+ +[0-9]+"),
    "stl": re.compile(rb"\s*solid.*\s+facet normal"),
}


def mesh_format(start: bytes, size: int) -> str | None:
    """Binary STL has no mark but its length: 84 bytes, and 50 for each triangle."""
    if size > 84 and size == 84 + 50 * int.from_bytes(start[80:84], "little"):
        return "stl"
    return next((kind for kind, pattern in _STARTS.items() if pattern.match(start)), None)


def read_vertices(path: Path, kind: str) -> Array:
    try:
        with path.open("rb") as file:
            if kind == "las":
                import laspy

                scan = laspy.read(file)
                if len(scan.points) < scan.header.point_count:
                    raise ValueError("it is cut short")
                return np.asarray(scan.xyz)
            import trimesh

            scene = trimesh.load_scene(file, kind, process=False, skip_materials=True)
            parts: list[Any] = scene.dump()
            return np.vstack([part.vertices for part in parts])
    except ImportError as error:
        raise ImportError(ADVICE) from error
    except Exception as error:  # Each parser fails in its own way on a damaged file.
        raise ValueError(f"this is no readable {kind.upper()} file: {error}") from error


def text_vertices(text: TextFile, head: str) -> Array | None:
    """Of OBJ and PTS; None for other text. trimesh renumbers the vertices of a textured OBJ."""
    records = ((n, line.partition("#")[0]) for n, line in text.lines())
    if _OBJ.match(head):
        lines = [(n, line.lstrip()[1:]) for n, line in records if line.split()[:1] == ["v"]]
    elif not (found := _PTS.match(head)) or len(lines := list(records)[1:]) != int(found[1]):
        return None
    return np.array([numbers_on(number, line, range(3, 13))[:3] for number, line in lines])
