"""Sixteen-lane vectors as Numba values.

They are LLVM's generic vectors, so they fill a register on AVX-512 and are split up on AVX2 and ARM.
In memory a *row* is 16 real parts, then 16 imaginary parts. Nothing here checks bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

LANES = 16
Lanes = Any  # how a vector is annotated; it exists only in compiled code

I32, I64 = ir.IntType(32), ir.IntType(64)
FLOATS, WORDS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(I32, LANES)
_PAIR = ir.ArrayType(FLOATS, 2)
_FUSE = ("contract",)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, llvm_type: ir.Type) -> None:
        self.llvm_type = llvm_type
        super().__init__(name)


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm_type))
reals, complexes = _LanesType("Reals", FLOATS), _LanesType("Complexes", _PAIR)


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


class Emitter(ir.IRBuilder):  # type: ignore[misc]
    """LLVM's builder, with the few vector idioms that the operations share."""

    def __init__(self, context: Any, builder: Any) -> None:
        super().__init__(builder.block)
        self.features = context.codegen().magic_tuple()[2].split(",")

    def llvm(self, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.call(cgutils.get_or_insert_function(self.module, kind, f"llvm.{name}"), arguments)

    def pick(self, a: ir.Value, b: ir.Value, order: list[int]) -> ir.Value:
        return self.shuffle_vector(a, b, ir.VectorType(I32, len(order))(order))

    def splat(self, scalar: ir.Value, lanes: int = LANES) -> ir.Value:
        one = self.insert_element(ir.VectorType(scalar.type, 1)(ir.Undefined), scalar, I32(0))
        return self.pick(one, one, [0] * lanes)

    def at(self, base: ir.Value, index: ir.Value, kind: ir.Type, plus: int = 0) -> ir.Value:
        """A pointer of type `kind` to element `index + plus` of an array."""
        return self.bitcast(self.gep(base, [self.add(index, I64(plus))]), kind.as_pointer())

    def read(self, base: ir.Value, index: ir.Value, kind: ir.Type, plus: int = 0) -> ir.Value:
        return self.load(self.at(base, index, kind, plus), align=1, typ=kind)

    def write(self, value: ir.Value, base: ir.Value, index: ir.Value, plus: int = 0) -> None:
        self.store(value, self.at(base, index, value.type, plus), align=1)

    def times(self, a: ir.Value, b: ir.Value) -> ir.Value:
        return self.fmul(a, b, flags=_FUSE)

    def fma(self, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
        return self.llvm("fmuladd.v16f32", FLOATS, a, b, c)

    def interleave(self, z: ir.Value) -> ir.Value:
        return self.pick(z[0], z[1], [i // 2 + LANES * (i % 2) for i in range(2 * LANES)])

    def transpose(self, rows: list[ir.Value]) -> list[ir.Value]:
        """Four perfect shuffles transpose a 16 x 16 matrix."""
        halves = [[i // 2 + LANES * (i % 2) + half for i in range(LANES)] for half in (0, LANES // 2)]
        for _ in range(4):
            rows = [self.pick(rows[i], rows[i + 8], order) for i in range(8) for order in halves]
        return rows


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Adapt `emit`, which sees arrays as pointers, integers as 64 bits and complex values as pairs."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def plain(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Integer):
                return context.cast(builder, value, kind, types.int64)
            if isinstance(kind, types.Float):
                return context.cast(builder, value, kind, types.float32)
            return cgutils.unpack_tuple(builder, value, 2) if kind == complexes else value

        values = [plain(kind, value) for kind, value in zip(signature.args, arguments)]
        result = emit(Emitter(context, builder), *values)
        builder.position_at_end(builder.block)
        if signature.return_type == complexes:
            return cgutils.pack_array(builder, result)
        return context.get_dummy_value() if result is None else result

    return lower


def operation(result: Any = types.none) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make a function that emits LLVM callable from kernels, without its first argument."""

    def decorate(emit: Callable[..., Any]) -> Callable[..., Any]:
        def typed(_: Any, *kinds: Any) -> Any:
            def lower(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
                arguments = cgutils.unpack_tuple(builder, packed[0], len(kinds))
                return _lowering(emit)(context, builder, result(*kinds), arguments)

            return result(types.StarArgTuple(kinds)), lower

        typed.__name__ = emit.__name__
        return intrinsic(typed)  # type: ignore[no-any-return]

    return decorate


def _product(e: Emitter, a: ir.Value, b: ir.Value) -> ir.Value:
    return e.fma(a[0], b[0], e.fneg(e.fmul(a[1], b[1]))), e.fma(a[0], b[1], e.fmul(a[1], b[0]))


_OPERATORS: dict[Any, Callable[..., Any]] = {
    (operator.add, complexes): lambda e, a, b: [e.fadd(x, y, flags=_FUSE) for x, y in zip(a, b)],
    (operator.sub, complexes): lambda e, a, b: [e.fsub(x, y, flags=_FUSE) for x, y in zip(a, b)],
    (operator.mul, complexes): _product,
    (operator.mul, reals): lambda e, a, b: [e.times(a, y) for y in b],
}


def _overload(symbol: Any) -> None:
    def result(left: Any, right: Any) -> Any:
        return complexes if right == complexes and (symbol, left) in _OPERATORS else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _lowering(_OPERATORS[symbol, signature.args[0]])(context, builder, signature, arguments)

    type_callable(symbol)(lambda _: result)
    lower_builtin(symbol, _LanesType, _LanesType)(lower)


for _symbol in (operator.add, operator.sub, operator.mul):
    _overload(_symbol)


@operation(complexes)
def zero(e: Emitter) -> ir.Value:
    return FLOATS(0.0), FLOATS(0.0)


@operation(reals)
def everywhere(e: Emitter, value: ir.Value) -> ir.Value:
    return e.splat(value)


@operation(reals)
def load_reals(e: Emitter, array: ir.Value, index: ir.Value) -> ir.Value:
    return e.read(array, index, FLOATS)


@operation(reals)
def axpy(e: Emitter, a: ir.Value, x: ir.Value, y: ir.Value) -> ir.Value:
    """`a x + y` for a scalar `a`."""
    return e.fma(e.splat(a), x, y)


@operation(complexes)
def join(e: Emitter, real: ir.Value, imaginary: ir.Value, sign: ir.Value) -> ir.Value:
    return real, e.times(imaginary, e.splat(sign))


@operation(complexes)
def times_minus_i(e: Emitter, z: ir.Value) -> ir.Value:
    return z[1], e.fneg(z[0])


@operation(complexes)
def load(e: Emitter, rows: ir.Value, row: ir.Value) -> ir.Value:
    return [e.read(rows, e.mul(row, I64(2 * LANES)), FLOATS, part) for part in (0, LANES)]


@operation()
def store(e: Emitter, rows: ir.Value, row: ir.Value, z: ir.Value) -> None:
    for part in (0, 1):
        e.write(z[part], rows, e.mul(row, I64(2 * LANES)), part * LANES)


@operation()
def prefetch(e: Emitter, rows: ir.Value, row: ir.Value) -> None:
    """Bring a row into the first-level cache. Stores that miss it wait for each other; prefetches do not."""
    for part in (0, LANES):
        e.llvm(
            "prefetch.p0",
            ir.VoidType(),
            e.at(rows, e.mul(row, I64(2 * LANES)), ir.IntType(8), part),
            I32(0),
            I32(3),
            I32(1),
        )


@operation(complexes)
def add_scaled(e: Emitter, total: ir.Value, scale: ir.Value, z: ir.Value) -> ir.Value:
    """`total + scale z`, fused; LLVM would not fuse a product that is used twice."""
    return [e.fma(scale, part, own) for own, part in zip(total, z)]


@operation(complexes)
def subtract_scaled(e: Emitter, total: ir.Value, scale: ir.Value, z: ir.Value) -> ir.Value:
    return [e.fma(e.fneg(scale), part, own) for own, part in zip(total, z)]


@operation(complexes)
def broadcast(e: Emitter, table: ir.Value, index: ir.Value) -> ir.Value:
    """One element of a complex64 array in every lane."""
    parts = e.at(table, index, ir.FloatType())
    return [e.splat(e.read(parts, I64(part), ir.FloatType())) for part in (0, 1)]


@operation()
def store_run(e: Emitter, table: ir.Value, index: ir.Value, z: ir.Value) -> None:
    """Write 16 consecutive elements of a complex64 array."""
    e.write(e.interleave(z), table, index)


@operation()
def add_to_run(e: Emitter, table: ir.Value, index: ir.Value, z: ir.Value) -> None:
    run = e.interleave(z)
    e.write(e.fadd(run, e.read(table, index, run.type)), table, index)


@operation(complexes)
def add_cross(e: Emitter, total: ir.Value, a: ir.Value, b: ir.Value) -> ir.Value:
    """`total + a conj(b)`."""
    real = e.fma(a[1], b[1], e.fma(a[0], b[0], total[0]))
    return real, e.fma(e.fneg(a[0]), b[1], e.fma(a[1], b[0], total[1]))


@operation(complexes)
def add_power(e: Emitter, total: ir.Value, a: ir.Value) -> ir.Value:
    """`total + |a|^2`."""
    return e.fma(a[1], a[1], e.fma(a[0], a[0], total[0])), total[1]


@operation(complexes)
def phasor(e: Emitter, cycles: ir.Value) -> ir.Value:
    """`exp(2 pi i cycles)` to 1e-6: Taylor series of the half angle, squared."""
    reduced = e.fsub(cycles, e.llvm("rint.v16f32", FLOATS, cycles))
    square = e.fmul(reduced, reduced)

    def series(powers: range) -> ir.Value:
        total = None
        for n in reversed(powers):
            term = FLOATS(float(np.float32((-1) ** (n // 2) * math.pi**n / math.factorial(n))))
            total = term if total is None else e.fma(total, square, term)
        return total

    half = series(range(0, 13, 2)), e.fmul(series(range(1, 12, 2)), reduced)
    return _product(e, half, half)


@operation()
def transpose_rows(e: Emitter, rows: ir.Value, row: ir.Value) -> None:
    """Transpose 16 rows in place."""
    first = e.mul(row, I64(2 * LANES))
    for part in (0, LANES):
        places = [part + 2 * LANES * i for i in range(LANES)]
        for place, column in zip(places, e.transpose([e.read(rows, first, FLOATS, p) for p in places])):
            e.write(column, rows, first, place)
