"""Numbers, vectors and memory in the kernel that is being traced. Each operation on them emits LLVM code."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import ArrayLike, DTypeLike

builder: ContextVar[Any] = ContextVar("builder")
_Operator = Callable[["Value", Any], "Value"]
_I32 = ir.IntType(32)
_POINTER = ir.PointerType()  # opaque
_LINE_KEPT = {1: 3, 2: 2}  # LLVM's degree of locality, by cache level


def llvm_type(dtype: DTypeLike, lanes: int = 0) -> Any:
    kind = np.dtype(dtype)
    if kind.kind == "f":
        element = ir.FloatType() if kind.itemsize == 4 else ir.DoubleType()
    else:
        element = ir.IntType(1 if kind.kind == "b" else 8 * kind.itemsize)
    return ir.VectorType(element, lanes) if lanes else element


def _arithmetic(floating: str, signed: str, unsigned: str = "", *, reflected: bool = False) -> _Operator:
    def apply(self: "Value", other: Any) -> "Value":
        if not isinstance(other, Value | int | float | np.generic | np.ndarray):
            return NotImplemented  # type: ignore[no-any-return]
        a, b = _alike(other, self) if reflected else _alike(self, other)
        name = {"f": floating, "i": signed}.get(a.dtype.kind, unsigned or signed)
        # Only single precision is fused: double precision has to round as NumPy's does.
        options = {"flags": ("contract",)} if a.dtype == np.float32 else {}
        return Value(getattr(builder.get(), name)(a.llvm, b.llvm, **options), a.dtype)

    return apply


def _comparison(symbol: str) -> _Operator:
    def apply(self: "Value", other: Any) -> "Value":
        a, b = _alike(self, other)
        name = {"f": "fcmp_ordered", "i": "icmp_signed"}.get(a.dtype.kind, "icmp_unsigned")
        return Value(getattr(builder.get(), name)(symbol, a.llvm, b.llvm), bool)

    return apply


class Value:
    """A number, or a vector of them. Operands share one type; a number beside a vector fills all its lanes."""

    __array_ufunc__ = None  # so that NumPy leaves operations with its own numbers to this class

    def __init__(self, llvm: Any, dtype: DTypeLike) -> None:
        self.llvm = llvm
        self.dtype: np.dtype[Any] = np.dtype(dtype)
        self.lanes: int = getattr(llvm.type, "count", 0)

    __add__ = _arithmetic("fadd", "add")
    __radd__ = _arithmetic("fadd", "add")
    __mul__ = _arithmetic("fmul", "mul")
    __rmul__ = _arithmetic("fmul", "mul")
    __sub__ = _arithmetic("fsub", "sub")
    __rsub__ = _arithmetic("fsub", "sub", reflected=True)
    __truediv__ = _arithmetic("fdiv", "")
    __floordiv__ = _arithmetic("", "udiv")  # of numbers that are not negative
    __mod__ = _arithmetic("", "urem")
    __and__ = _arithmetic("", "and_")
    __or__ = _arithmetic("", "or_")
    __xor__ = _arithmetic("", "xor")
    __lshift__ = _arithmetic("", "shl")
    __rshift__ = _arithmetic("", "ashr", "lshr")
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")
    __ge__ = _comparison(">=")
    __eq__ = _comparison("==")  # type: ignore[assignment]
    __ne__ = _comparison("!=")  # type: ignore[assignment]

    def __neg__(self) -> "Value":
        return Value(builder.get().fneg(self.llvm) if self.dtype.kind == "f" else (0 - self).llvm, self.dtype)

    def __invert__(self) -> "Value":
        return self ^ True if self.dtype == bool else self ^ -1

    def __bool__(self) -> bool:
        raise TypeError("this is known only when the kernel runs; use `when`")

    def astype(self, dtype: DTypeLike) -> "Value":
        old = self.dtype
        new = np.dtype(dtype)
        if "f" in (old.kind, new.kind) and old.kind != new.kind:
            name = "fptosi" if old.kind == "f" else "sitofp" if old.kind == "i" else "uitofp"
        elif old.kind == "f":
            name = "fpext" if new.itemsize > old.itemsize else "fptrunc"
        else:
            name = "trunc" if new.itemsize < old.itemsize else "sext" if old.kind == "i" else "zext"
        return Value(getattr(builder.get(), name)(self.llvm, llvm_type(new, self.lanes)), new)

    def view(self, dtype: DTypeLike) -> "Value":
        """The same bits as a vector of another type."""
        lanes = max(self.lanes, 1) * self.dtype.itemsize // np.dtype(dtype).itemsize
        return Value(builder.get().bitcast(self.llvm, llvm_type(dtype, lanes)), dtype)

    def splat(self, lanes: int) -> "Value":
        return shuffle([self.view(self.dtype)], [0] * lanes) if lanes and not self.lanes else self

    def lane(self, number: int) -> "Value":
        return Value(builder.get().extract_element(self.llvm, _I32(number)), self.dtype)

    def floor(self) -> "Value":
        return intrinsic("floor", self.dtype, self.lanes, self)

    def rint(self) -> "Value":
        return intrinsic("rint", self.dtype, self.lanes, self)

    def any(self) -> "Value":
        as_bits = builder.get().bitcast(self.llvm, ir.IntType(self.lanes))
        return Value(builder.get().icmp_unsigned("!=", as_bits, as_bits.type(0)), bool)

    def sum(self) -> "Value":
        """Of the lanes, by halves."""
        if self.lanes == 1:
            return self.lane(0)
        low, high = (shuffle([self], half) for half in np.arange(self.lanes).reshape(2, -1))
        return (low + high).sum()


def constant(numbers: Any, dtype: DTypeLike) -> Value:
    """A number or a vector. A `Value` passes through."""
    if isinstance(numbers, Value):
        return numbers
    array = np.asarray(numbers).astype(dtype)
    return Value(llvm_type(dtype, array.size if array.ndim else 0)(array.tolist()), dtype)


def _alike(a: Any, b: Any) -> tuple[Value, Value]:
    dtype = a.dtype if isinstance(a, Value) else b.dtype
    a = constant(a, dtype)
    b = constant(b, dtype)
    if a.dtype != b.dtype:
        raise TypeError(f"{a.dtype} meets {b.dtype}")
    return a.splat(b.lanes), b.splat(a.lanes)


def select(condition: Value, if_true: Any, if_false: Any) -> Value:
    a, b = (operand.splat(condition.lanes) for operand in _alike(if_true, if_false))
    return Value(builder.get().select(condition.llvm, a.llvm, b.llvm), a.dtype)


def minimum(a: Value, b: Value | int) -> Value:
    return select(a < b, a, b)


def shuffle(vectors: Sequence[Value], order: ArrayLike | None = None) -> Value:
    """Lanes of the vectors, which are counted end to end; by default, all of them. Their number is a power of two."""
    if len(vectors) > 2:
        vectors = [shuffle(vectors[: len(vectors) // 2]), shuffle(vectors[len(vectors) // 2 :])]
    order = np.arange(len(vectors) * vectors[0].lanes) if order is None else order
    picked = builder.get().shuffle_vector(vectors[0].llvm, vectors[-1].llvm, constant(order, np.int32).llvm)
    return Value(picked, vectors[0].dtype)


def intrinsic(name: str, dtype: DTypeLike, lanes: int, *arguments: Value) -> Value:
    """One of LLVM's. The name of one that serves any type is completed from its result."""
    result = llvm_type(dtype, lanes)
    if "." not in name:
        element = f"{'f' if np.dtype(dtype).kind == 'f' else 'i'}{8 * np.dtype(dtype).itemsize}"
        name += f".v{lanes}{element}" if lanes else f".{element}"
    return Value(_call(name, result, [argument.llvm for argument in arguments]), dtype)


def _call(name: str, result: Any, arguments: list[Any]) -> Any:
    module = builder.get().module
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = module.globals.get(f"llvm.{name}") or ir.Function(module, kind, f"llvm.{name}")
    return builder.get().call(function, arguments)


def fence() -> None:
    """Others see all that has been written before they see anything later."""
    builder.get().fence("seq_cst")


class Memory:
    """A flat array. Adding to it moves its start, and a vector that is assigned fills consecutive elements."""

    def __init__(self, pointer: Any, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(dtype)
        self._pointer = pointer

    @classmethod
    def at(cls, address: Value, dtype: DTypeLike) -> "Memory":
        return cls(builder.get().inttoptr(address.llvm, _POINTER), dtype)

    @classmethod
    def on_stack(cls, size: int, dtype: DTypeLike) -> "Memory":
        """A few hundred bytes at most."""
        emitter = ir.IRBuilder()
        emitter.position_at_start(builder.get().function.entry_basic_block)
        pointer = emitter.alloca(ir.ArrayType(llvm_type(dtype), size))
        pointer.type = _POINTER  # llvmlite still gives it a typed one
        builder.get().position_at_end(builder.get().block)
        return cls(pointer, dtype)

    @property
    def address(self) -> Value:
        return Value(builder.get().ptrtoint(self._pointer, llvm_type(np.int64)), np.int64)

    def view(self, dtype: DTypeLike) -> "Memory":
        return Memory(self._pointer, dtype)

    def __add__(self, index: Value | int) -> "Memory":
        steps = [constant(index, np.int64).llvm]
        return Memory(builder.get().gep(self._pointer, steps, source_etype=llvm_type(self.dtype)), self.dtype)

    def vector(self, index: Value | int, lanes: int) -> Value:
        return Value(builder.get().load((self + index)._pointer, align=1, typ=llvm_type(self.dtype, lanes)), self.dtype)

    def __getitem__(self, index: Value | int) -> Value:
        return self.vector(index, 0)

    def __setitem__(self, index: Value | int, item: Any) -> None:
        value = constant(item, self.dtype)
        builder.get().store(value.llvm, (self + index)._pointer, align=1)

    def stream(self, index: Value | int, value: Value) -> None:
        """Writes a vector past the caches, to an address that is a multiple of its size. `fence` has to follow."""
        store = builder.get().store(value.llvm, (self + index)._pointer, align=value.lanes * self.dtype.itemsize)
        store.set_metadata("nontemporal", builder.get().module.add_metadata([_I32(1)]))

    def copy_from(self, source: "Memory", size: Value) -> None:
        """Between arrays of bytes."""
        _call("memcpy.p0.p0.i64", ir.VoidType(), [self._pointer, source._pointer, size.llvm, ir.IntType(1)(0)])

    def prefetch(self, level: int) -> None:
        """Bring its first element into that cache. Any address will do."""
        hints = [_I32(0), _I32(_LINE_KEPT[level]), _I32(1)]  # for reading, and as data
        _call("prefetch.p0", ir.VoidType(), [self.view(np.uint8)._pointer, *hints])
