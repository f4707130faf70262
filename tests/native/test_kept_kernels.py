"""Compiled JAX kernels outlast the process, and damage costs only a compilation."""

import os
import subprocess
import sys

SOLVE = "import kcjax; assert kcjax.solve([0, 1, 2, 7, 9], 2, method='bb').objective == 4"


def test_a_kernel_is_compiled_once_unless_its_file_is_damaged(tmp_path):
    settings = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    del settings["JAX_COMPILATION_CACHE_DIR"]

    def files_after_a_run():
        subprocess.run([sys.executable, "-c", SOLVE], check=True, env=settings)
        return {file: file.stat().st_mtime_ns for file in tmp_path.glob("kcenter/kernel-*")}

    first = files_after_a_run()
    damaged = min(first)
    damaged.write_bytes(cut := damaged.read_bytes()[:-9])
    second = files_after_a_run()
    assert len(first) > 1
    assert [file for file in second if first[file] != second[file]] == [damaged]
    assert damaged.read_bytes() != cut
