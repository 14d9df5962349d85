"""Instructions on lanes in LLVM, and from there to machine code for this processor."""

import contextlib
import ctypes
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from llvmlite import binding, ir

from sirlib.kernel.lanes import Lanes
from sirlib.kernel.schedule import Instruction

try:
    PROCESSOR = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
except RuntimeError:  # on some systems LLVM cannot list the features
    PROCESSOR = binding.get_host_cpu_name(), ""
WIDTH = 8 if "+avx512f" in PROCESSOR[1].split(",") else 4

INTEGER = ir.IntType(64)
_REALS, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(INTEGER, WIDTH)
# Four arrays of rows of WIDTH numbers, one of plain numbers, and two counts.
_ARGUMENTS = [*[ir.PointerType()] * 5, INTEGER, INTEGER]
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5, ctypes.c_int64, ctypes.c_int64)

Addresses = Callable[[Lanes], ir.Value]


class Function:
    """A kernel under construction."""

    def __init__(self) -> None:
        function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), _ARGUMENTS), "kernel")
        self.arguments = function.args
        self.builder = ir.IRBuilder(function.append_basic_block())

    def reserve(self, rows: int) -> ir.Value:
        """Room on the stack."""
        room = self.builder.alloca(_REALS, INTEGER(rows))
        room.type = ir.PointerType()  # llvmlite still gives it a typed pointer, which is deprecated
        return room

    def row(self, array: str, first: ir.Value, index: ir.Value) -> ir.Value:
        """The address so many rows after `first`, in the array of this name."""
        return self.builder.gep(first, [index], source_etype=_row_type(array))

    def load(self, place: Lanes, where: Addresses) -> ir.Value:
        return self.builder.load(where(place), align=8, typ=_row_type(place.detail[0]))

    @contextlib.contextmanager
    def counting(self, stop: ir.Value) -> Iterator[ir.Value]:
        """A loop from 0 up to `stop`, which must be positive."""
        builder = self.builder
        before, body = builder.block, builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        index = builder.phi(INTEGER)
        index.add_incoming(INTEGER(0), before)
        yield index
        index.add_incoming(following := builder.add(index, INTEGER(1)), builder.block)
        after = builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", following, stop), body, after)
        builder.position_at_end(after)

    def if_reported(self, report: ir.Value) -> contextlib.AbstractContextManager:
        return self.builder.if_then(self.builder.fcmp_ordered("ord", report, report))

    def if_positive(self, number: ir.Value) -> contextlib.AbstractContextManager:
        return self.builder.if_then(self.builder.fcmp_ordered(">", number, number.type(0)))

    def run(self, lines: Iterable[tuple[Instruction, Addresses]]) -> None:
        """Adds instructions, each with the function that says where its places are."""
        results: dict[tuple[Lanes, Addresses], ir.Value] = {}
        for line, where in lines:
            values = {
                operand: results[operand, where] if operand.operands else self._read(operand, where)
                for operand in dict.fromkeys(line.operands)
            }
            operands = [values[operand] for operand in line.operands]
            if line.operation == "store":
                self.builder.store(operands[0], where(line.result), align=8)
            else:
                results[line.result, where] = self._operate(line.operation, *operands)

    def compile(self) -> bytes:
        """Ends the function, and gives its machine code."""
        self.builder.ret_void()
        # Volatile, or LLVM would undo our order and hold in scarce registers what memory has.
        text = str(self.builder.module).replace("= load <", "= load volatile <")
        module = binding.parse_assembly(text.replace(" store <", " store volatile <"))
        target = _target()
        module.triple, module.data_layout = target.triple, str(target.target_data)
        module.verify()
        return target.emit_object(module)

    def _read(self, value: Lanes, where: Addresses) -> ir.Value:
        if value.operation == "number":
            return ir.Constant(_REALS, [value.detail] * WIDTH)
        loaded = self.load(value, where)
        if loaded.type == _REALS:
            return loaded
        first = self.builder.insert_element(_REALS(None), loaded, INTEGER(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    def _operate(self, operation: str, *x: ir.Value) -> ir.Value:
        builder = self.builder
        match operation:
            case "copy":
                return x[0]
            case "xy+z":
                return self._intrinsic("fmuladd", *x)
            case "xy-z":
                return self._intrinsic("fmuladd", x[0], x[1], builder.fneg(x[2]))
            case "z-xy":
                return self._intrinsic("fmuladd", builder.fneg(x[0]), x[1], x[2])
            case "sqrt" | "sin" | "cos":
                return self._intrinsic(operation, *x)
            case "<" | ">" | "==":
                return builder.select(builder.fcmp_ordered(operation, x[0], x[1]), x[2], x[3])
            case "and_" | "or_" | "add" | "shl" | "lshr":  # on the bits
                bits = getattr(builder, operation)(
                    *(builder.bitcast(operand, _BITS) for operand in x)
                )
                return builder.bitcast(bits, _REALS)
        return getattr(builder, operation)(*x)

    def _intrinsic(self, name: str, *operands: ir.Value) -> ir.Value:
        module, name = self.builder.module, f"llvm.{name}.v{WIDTH}f64"
        kind = ir.FunctionType(_REALS, [_REALS] * len(operands))
        function = module.globals.get(name) or ir.Function(module, kind, name)
        return self.builder.call(function, operands)


def _row_type(array: str) -> ir.Type:
    return ir.DoubleType() if array == "table" else _REALS


def link(code: bytes) -> Callable[..., None]:
    """The kernel in machine code. It takes arrays by address, and lets other threads run."""
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    kernel: Any = _SIGNATURE(engine.get_function_address("kernel"))
    kernel.memory = engine, code  # which must last as long as it does
    return kernel


def _target() -> binding.TargetMachine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.Target.from_default_triple().create_target_machine(*PROCESSOR, opt=3, jit=True)
