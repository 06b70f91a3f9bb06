"""Builds the example: python setup.py build_ext --inplace"""

from Cython.Build import cythonize
from setuptools import Extension, setup

import pyopso

valley = Extension(
    "valley",
    ["valley.pyx"],
    include_dirs=[pyopso.get_include()],
    library_dirs=[pyopso.get_library_dir()],
    runtime_library_dirs=[pyopso.get_library_dir()],
    libraries=["pyopso"],
    extra_compile_args=["-ffp-contract=off"],  # The objective's own bits then match Python's.
)
setup(name="valley", ext_modules=cythonize([valley], language_level=3))
