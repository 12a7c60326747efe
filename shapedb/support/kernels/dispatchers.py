"""Numba dispatchers that compile less than its own.

Numba optimizes and emits every function, with a wrapper for Python, and then again within each function that calls it.
Here a function that Python calls (a `Kernel`) is optimized and emitted once, with all that it calls. For a call from
another kernel it is only translated to LLVM's intermediate representation (a `_Callee`).
"""

from types import FunctionType
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from shapedb.support.kernels import parallel
from shapedb.support.kernels.cache import KernelCache, Signature

_OPTIONS = {
    "nopython": True,
    # Reordered sums let loops vectorize. The other fast-math flags would break comparisons with infinity.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
# These passes deal with closures, array expressions and inlining at Numba's level, which no kernel has.
_SKIPPED_PASSES = {"InlineClosureLikes", "InlineInlinables", "InlineOverloads", "NopythonRewrites"}


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A function that is compiled at its first call with each signature, unless the cache has it."""

    def __init__(self, function: FunctionType, *, inline: bool = False, nogil: bool = True) -> None:
        self._inline = inline
        self._callee: _Callee | None = None
        super().__init__(function, targetoptions=_OPTIONS | {"nogil": nogil}, pipeline_class=_KernelCompiler)
        self._cache = self.cache = KernelCache(function, self.targetoptions["nogil"])

    @property
    def _numba_type_(self) -> Any:
        """What Numba takes this function for when it meets it in another kernel."""
        if self._callee is None:
            options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": self._inline}
            self._callee = _Callee(self.py_func, targetoptions=options, pipeline_class=_CalleeCompiler)
        return types.Dispatcher(self._callee)

    def compile(self, signature: Signature) -> Any:
        with global_compiler_lock:
            if signature in self.overloads or self.cache.has(signature):
                return self.load_or_compile(signature)
            with parallel.turn_to_compile(self.cache, signature):
                return self.load_or_compile(signature)

    def load_or_compile(self, signature: Signature) -> Any:
        """Like `compile`, but without regard to other processes."""
        return super().compile(signature)

    def __reduce__(self) -> str:
        return str(self.py_func.__qualname__)  # It is pickled by name, like a plain function.


class _Callee(CPUDispatcher):  # type: ignore[misc]
    """A function as other kernels call it. It has no machine code of its own."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # Numba would compile f(True) and f(False) apart. LLVM folds such constants anyway.
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)

    def add_overload(self, compiled: Any) -> None:
        # Numba finds a callee's code by its entry point, which may be any unique object.
        key = object()
        self.targetctx.insert_user_function(key, compiled.fndesc, [compiled.library])
        self.overloads[tuple(compiled.signature.args)] = compiled._replace(entry_point=key)


class _LeanLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Skip the passes over single functions, since the passes over the whole module repeat them."""
        module.data_layout = self._codegen._data_layout


class _KernelLibrary(_LeanLibrary):
    def _get_module_for_linking(self) -> Any:
        """Empty functions of the same names. This is cached beside the machine code, and only the names are used."""
        module = ir.Module()
        for function in self.get_defined_functions():
            stub = ir.Function(module, ir.FunctionType(ir.VoidType(), []), function.name)
            ir.IRBuilder(stub.append_basic_block()).ret_void()
        return binding.parse_assembly(str(module))


class _CalleeLibrary(_LeanLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _LeanCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in _SKIPPED_PASSES]
        pipeline.finalize()
        return [pipeline]


class _KernelCompiler(_LeanCompiler):
    def define_pipelines(self) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        return super().define_pipelines()


class _CalleeCompiler(_LeanCompiler):
    def define_pipelines(self) -> Any:
        self.state.library = _CalleeLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.flags.no_compile = True
        return super().define_pipelines()
