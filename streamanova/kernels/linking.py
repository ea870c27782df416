"""numba's compiler, extended to optimise the kernels once, as a whole.

Left alone, it optimises and assembles each function with all that it calls, at every level of the
call tree. For these kernels that takes many minutes, against seconds for doing it once.
"""

import functools
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# numba spells out every record's fields at every statement, for messages that it never shows.
numba.types.Record.__repr__ = functools.cache(numba.types.Record.__repr__)

# For what no kernel has: closures, `with`, `literally`, references to count, and listings of types.
_NEEDLESS_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
)


class _Part(JITCodeLibrary):
    """A kernel that is only ever linked into its caller."""

    def _optimize_functions(self, module: Any) -> None:
        defined = [function for function in module.functions if not function.is_declaration]
        module.data_layout = self._codegen._data_layout
        super()._optimize_functions(SimpleNamespace(functions=defined))

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """It and all that it calls, callers first, since the linker drops what is unused."""
        found: dict[Any, None] = {}
        self._gather(found)
        whole, *callees = map(JITCodeLibrary._get_module_for_linking, reversed(found))
        whole = whole.clone()
        for module in callees:
            whole.link_in(module, preserve=True)
        return whole

    def _gather(self, found: dict[Any, None]) -> None:
        for library in self._linking_libraries:
            if isinstance(library, _Part) and library not in found:
                library._gather(found)
            found[library] = None
        found[self] = None

    @property
    def codegen(self) -> Any:
        # With no machine code there is no slot for Python objects, and kernels use none.
        return SimpleNamespace(set_env=lambda _name, _environment: None)


class _InlinedPart(_Part):
    """numba's own `forceinline` would compile every callee once with it, and once without."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.add("alwaysinline")
        super().add_ir_module(module)


class _Whole(JITCodeLibrary):
    """An entry point with all its parts."""

    def _optimize_final_module(self) -> None:
        # Once nothing outside can call a part, its checks for exceptions fall away.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        # The loops are too short to gain from vectors, but neighbouring sums do.
        passes, builder = self._codegen._module_pass_manager(
            loop_vectorize=False, slp_vectorize=True
        )
        passes.run(self._final_module, builder)


class PartCompiler(Compiler):
    library_class = _Part

    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self.state.library = self.library_class(self.state.targetctx.codegen(), "kernel")

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0] not in _NEEDLESS_PASSES]
        pipeline.finalize()
        return [pipeline]


class InlinedPartCompiler(PartCompiler):
    library_class = _InlinedPart


class WholeCompiler(Compiler):
    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self.state.library = _Whole(self.state.targetctx.codegen(), "kernels")
        self.state.library.enable_object_caching()
