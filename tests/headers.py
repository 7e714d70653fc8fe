"""A precompiled header, which halves the time that PyTensor's C backend takes for a module."""

import os
import subprocess

_HEADERS = ("Python.h", "math.h", "vector", "algorithm", "numpy/arrayobject.h")


def precompile(folder):
    """Build it and tell PyTensor. GCC reads the plain headers wherever the flags differ."""
    import pymc  # noqa: F401 - it adds flags of its own
    import pytensor
    from pytensor.link.c import cmodule

    config = pytensor.config
    if pytensor.__version__ >= "3" or not config.cxx or cmodule.gcc_llvm() or " " in str(folder):
        return  # Numba is the default from version 3 on, and PyTensor splits its flags at spaces
    folder.mkdir(parents=True, exist_ok=True)
    header = folder / "common.h"
    own = folder / f"{os.getpid()}.h"  # each worker builds its own, and puts it in place whole
    own.write_text("".join(f"#include <{name}>\n" for name in _HEADERS))
    includes = [f"-I{x}" for x in cmodule.std_include_dirs()]
    of_each_module = ["-fno-math-errno", "-fvisibility=hidden"]
    flags = [*cmodule.GCC_compiler.compile_args(), *includes, *of_each_module]
    subprocess.run([config.cxx, "-x", "c++-header", *flags, own], check=True)
    own.with_suffix(".h.gch").replace(header.with_suffix(".h.gch"))
    own.replace(header)
    config.gcc__cxxflags += f" -g0 -include {header}"
