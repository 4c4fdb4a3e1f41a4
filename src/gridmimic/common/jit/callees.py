"""A kernel that another kernel calls is only translated, which halves the time of compiling.

Numba would optimise it together with all that it calls, and give it machine code and a Python
wrapper. But the kernel that Python calls links in every callee, and does all that again.
This rests on Numba's internals, so pyproject.toml allows one series of its releases.
"""

import functools
from typing import Any

from numba.core import codegen, compiler, registry, types


def with_lean_callee(kernel: Any) -> Any:
    """Other kernels will call a twin of `kernel`. For Python, nothing changes."""
    if isinstance(kernel, registry.CPUDispatcher):
        kernel.__class__ = _Kernel
    return kernel


class _Kernel(registry.CPUDispatcher):
    @functools.cached_property
    def _callee(self) -> "_Callee":
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _Callee(self.py_func, targetoptions=options, pipeline_class=_Compiler)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)


class _Callee(registry.CPUDispatcher):
    def get_call_template(self, args: Any, keywords: Any) -> Any:
        """One version serves every constant argument."""
        return super().get_call_template([types.unliteral(arg) for arg in args], keywords)


class _Compiler(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        super().__init__(typing, target, _Library(target.codegen(), "callee"), *others)


class _Library(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return _NoMachineCode if self._finalized else self._codegen


class _NoMachineCode:
    @staticmethod
    def set_env(*_: Any) -> None:
        """Only code that handles Python objects needs an environment, and no callee does."""
