"""Teaches numba to call one kernel from another.

Left to itself, numba optimises each function together with all that it calls, and makes machine
code of it, so a kernel ten calls deep is built ten times. Here a callee is only translated to
LLVM's IR. The entry point's build then optimises the whole once.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

from numba import extending, typeof, types
from numba.core import codegen, compiler
from numba.core.registry import cpu_target
from numba.core.typing import templates

from mekf_ros.jit.kernels import KERNELS
from mekf_ros.jit.numba_structs import CLASSES, StructType

# The calls among these, and to methods, would cost as much as their work.
_FOR_EACH_SAMPLE = (
    "mekf_ros.estimator.",
    *(f"mekf_ros.sensors.{name}" for name in ("gyro", "accel", "turn_check")),
    "mekf_ros.sensors.compass.add_field",
    "mekf_ros.states.imu_delta",
)
_templates: dict[Callable[..., Any], type] = {}


class _Translation(codegen.JITCodeLibrary):
    """A library that is only ever linked into another."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@functools.cache
def _translate(called: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.nrt = True
    flags.error_model = "numpy"
    name = f"{called.__module__}.{called.__qualname__}"
    flags.forceinline = "." in called.__qualname__ or name.startswith(_FOR_EACH_SAMPLE)
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _Translation(target.codegen(), name)
    return compiler.compile_extra(typing, target, KERNELS[called], kinds, None, flags, {}, library)


class _Call(templates.AbstractTemplate):
    """Types a call of the kernel `key`, as a function or as a method of `this`."""

    this = None

    def generic(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
        called, receiver = type(self).key, () if self.this is None else (self.this,)
        parameters = inspect.signature(called)
        given = parameters.bind(*receiver, *args, **kws).arguments
        kinds = tuple(
            types.unliteral(given[name]) if name in given else typeof(parameter.default)
            for name, parameter in parameters.parameters.items()
        )
        result = _translate(called, kinds).signature.return_type
        signature = templates.signature(result, *kinds).replace(pysig=parameters)
        return signature.as_method() if receiver else signature


def _emit_call(called: Any, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    callee = _translate(called, tuple(signature.args))
    context.add_linking_libs([callee.library])
    return context.call_internal(builder, callee.fndesc, signature, arguments)


@extending.infer_getattr
class _Methods(templates.AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        method: Any = None if name in kind.layout else getattr(CLASSES[kind.name], name, None)
        return types.BoundFunction(_templates[method], kind) if method in _templates else None


def register_kernels() -> None:
    """Those of every module that has been imported so far."""
    for called in KERNELS.keys() - _templates.keys():
        template = _templates[called] = type(called.__name__, (_Call,), {"key": called})
        templates.infer_global(called, types.Function(template))
        extending.lower_builtin(called, types.VarArg(types.Any))(
            functools.partial(_emit_call, called)
        )
