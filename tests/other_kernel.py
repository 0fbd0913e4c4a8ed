"""Run a command under a BLAS kernel that this computer would not choose.

    python tests/other_kernel.py PYTHON ARGUMENT...

OpenBLAS picks its kernel by the processor, and each kernel rounds differently. It ignores a
request that it cannot meet, so this asks NumPy and SciPy what they have really loaded.
"""

import os
import platform
import subprocess
import sys

ASK = """
import numpy, scipy.linalg, threadpoolctl
print(*{p["architecture"] for p in threadpoolctl.threadpool_info() if "architecture" in p})
"""
WITH_AVX512 = {"skylakex", "cooperlake", "sapphirerapids"}


def loaded(python, **variables):
    """The kernels in use in a new interpreter; none if its BLAS is not OpenBLAS."""
    answer = subprocess.check_output([python, "-c", ASK], env=os.environ | variables, text=True)
    return set(answer.lower().split())


def another(own):
    """An older kernel that the processor can run, or None."""
    machine = platform.machine().lower()
    if own and machine in ("x86_64", "amd64"):
        able = ["haswell", "nehalem"] if own & WITH_AVX512 else ["nehalem", "sandybridge"]
    elif own and machine in ("aarch64", "arm64"):
        able = ["armv8", "cortexa57"]
    else:
        able = []
    return next((kernel for kernel in able if kernel not in own), None)


def main(python, *arguments):
    own = loaded(sys.executable)
    wanted = another(own)
    if wanted is None:
        print("This computer's BLAS has no other kernel to offer, so it keeps its own.", flush=True)
        return subprocess.call([python, *arguments])
    got = loaded(python, OPENBLAS_CORETYPE=wanted)
    if not got or got & own:
        return f"OPENBLAS_CORETYPE={wanted} did not change the kernel: it gave {sorted(got)}."
    print(f"BLAS kernel: {', '.join(got)}, in place of {', '.join(own)}", flush=True)
    return subprocess.call([python, *arguments], env=os.environ | {"OPENBLAS_CORETYPE": wanted})


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
