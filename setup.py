"""The engine's C extension; pyproject.toml has all else. Without a compiler, it is left out."""

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class OptimisingBuild(build_ext):
    def build_extension(self, extension):
        if self.compiler.compiler_type != "msvc":  # which vectorises by default
            extension.extra_compile_args = ["-O3", "-fno-trapping-math", "-Wall", "-Wextra"]
        super().build_extension(extension)


setup(
    ext_modules=[
        Extension(
            "scoreperf.synthesizer.engine._c_loops",
            ["scoreperf/synthesizer/engine/_c_loops.c"],
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            py_limited_api=True,
            optional=True,
        )
    ],
    cmdclass={"build_ext": OptimisingBuild},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
