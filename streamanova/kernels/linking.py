"""numba's compiler, extended to optimise the kernels once, as a whole.

Left alone, it optimises and assembles each function with all that it calls, at every level of the
call tree. For these kernels that takes many minutes, against seconds for doing it once.
"""

import functools
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite.binding import Linkage, create_new_module_pass_manager, parse_assembly
from numba.core import typed_passes, untyped_passes
from numba.core.cgutils import normalize_ir_text
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typing.npydecl import NumpyRulesArrayOperator

# numba spells out every record's fields at every statement, for messages that it never shows.
numba.types.Record.__repr__ = functools.cache(numba.types.Record.__repr__)

# It tries each `+` or `<` as a ufunc before it sees that there is no array, which is slow.
_type_array_operator = NumpyRulesArrayOperator.generic


def _type_operator_if_on_arrays(template: Any, arguments: Any, keywords: Any) -> Any:
    are_numbers = all(argument in numba.types.number_domain for argument in arguments)
    return None if are_numbers else _type_array_operator(template, arguments, keywords)


NumpyRulesArrayOperator.generic = _type_operator_if_on_arrays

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
    """A kernel that is only ever linked into an entry point, and optimised there."""

    def add_ir_module(self, module: Any) -> None:
        self._final_module.link_in(parse_assembly(normalize_ir_text(str(module))))

    def finalize(self) -> None:
        self._finalized = True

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


def _gather_callees(library: Any, found: dict[Any, None]) -> None:
    """Add all that it calls, each after its own callees."""
    for callee in library._linking_libraries:
        if isinstance(callee, _Part) and callee not in found:
            _gather_callees(callee, found)
        found[callee] = None


class _Whole(JITCodeLibrary):
    """An entry point with all its parts."""

    def finalize(self) -> None:
        callees: dict[Any, None] = {}
        _gather_callees(self, callees)
        self._linking_libraries = list(reversed(callees))  # the linker drops what is not yet called
        super().finalize()

    def _optimize_final_module(self) -> None:
        # Once nothing outside can call a part, its checks for exceptions fall away.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        # The loops are too short to gain from vectors, but neighbouring sums do.
        passes, builder = self._codegen._module_pass_manager(
            loop_vectorize=False, slp_vectorize=True
        )
        # Dropping those checks first leaves less to inline, and spares each call an argument.
        first = create_new_module_pass_manager()
        first.add_sroa_pass()
        first.add_ipsccp_pass()
        first.add_simplify_cfg_pass()
        first.add_dead_arg_elimination_pass()
        first.run(self._final_module, builder)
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
