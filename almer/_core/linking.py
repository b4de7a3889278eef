"""A compiler for kernels that only other kernels call.

Numba optimises every function together with all that it calls, and turns it into machine code. For
a callee that is wasted, as the caller links its IR and does the same again, at each level of a deep
tree of calls. Here a callee is only linked, which leaves one optimisation for each entry point.

This leans on Numba's internals, so it is used only with the versions that it was tested with.
"""

from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TESTED = (0, 65), (0, 68)


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # It keeps the copy that callers link.
        self._finalized = False
        # All that Numba looks up in a callee's own machine code is the slot of its environment.
        names = (variable.name for variable in self._final_module.global_variables)
        slots = [f'@"{name}" = common global ptr null' for name in names if "NumbaEnv" in name]
        self._final_module = llvm.parse_assembly(
            "\n".join([str(self._codegen._create_empty_module(self.name)), *slots])
        )


class _Callee(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _Unfinished(target.codegen(), "callee"), *rest)


CALLEE: dict[str, Any] = (
    {"pipeline_class": _Callee} if _TESTED[0] <= numba.version_info.short <= _TESTED[1] else {}
)
