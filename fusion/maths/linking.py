"""Has numba optimise and generate code once for each entry point, and not again for every function in it.

Left alone, numba turns each of our several hundred small functions into finished machine code, with all that
it calls. None of that is ever run, and it takes over half of the time. This module uses numba's internals.
"""

import logging
from typing import Any

from llvmlite import binding
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from arraynav.fusion.maths.shortcuts import shortcuts

_log = logging.getLogger("arraynav.compiler")
"""Gets the debug messages "start" and "end" around each entry point that has to be compiled."""

# None of our code has closures, `with`, exceptions or array expressions, or needs its types annotated.
_IDLE_PASSES = {
    *("with_lifting", "rewrite_dynamic_raises", "make_function_op_code_to_jit_function", "inline_inlinables"),
    *("find_literally", "literal_unroll", "LiteralPropagation", "inline_closure_likes", "dead_branch_prune"),
    *("rewrite_semantic_constants", "dump_parfor_diagnostics", "nopython_rewrites"),
}


class _Part(JITCodeLibrary):
    """One function as plain LLVM code, which only an entry point makes anything of."""

    def add_ir_module(self, ir_module: Any) -> None:
        self._final_module.link_in(binding.parse_assembly(cgutils.normalize_ir_text(str(ir_module))))

    def finalize(self) -> None:
        self._finalized = True


class _Whole(JITCodeLibrary):
    """An entry point, with every part that it reaches."""

    def finalize(self) -> None:
        own = {function.name for function in self._final_module.functions if not function.is_declaration}
        callees_first: dict[Any, None] = {}
        _visit(self, callees_first)
        # A definition is linked in only once something has asked for it.
        for library in list(reversed(callees_first))[1:]:
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        for function in self._final_module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = "internal"
        self._linking_libraries: list[Any] = []
        super().finalize()


def _visit(library: Any, seen: dict[Any, None]) -> None:
    if library not in seen:
        for callee in library._linking_libraries if isinstance(library, _Part | _Whole) else ():
            _visit(callee, seen)
        seen[library] = None


class _Brief(Compiler):
    def define_pipelines(self) -> Any:
        (passes,) = super().define_pipelines()
        passes.passes = [step for step in passes.passes if step[0].name() not in _IDLE_PASSES]
        passes.finalize()
        return [passes]


class PartCompiler(_Brief):
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx = self.state.targetctx.subtarget()
        # Nothing calls a part from Python, so any new built-in method serves as its handle.
        context.get_executable = lambda *_: [].clear
        self.state.library = _Part(context.codegen(), function.__qualname__)
        return super().compile_extra(function)


class EntryCompiler(_Brief):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Whole(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        _log.debug("start")
        try:
            with shortcuts(self.state.typingctx):
                return super().compile_extra(function)
        finally:
            _log.debug("end")
