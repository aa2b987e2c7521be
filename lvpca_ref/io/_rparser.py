"""Parse R's serialization with rdata, including the kinds of object that rdata does not know."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ._limits import FileError, check_values

# R's numbers for kinds of object. None of them holds data, so each is parsed as a like one.
_WEAK_REFERENCE, _RAW, _S4 = 23, 24, 25
_PARSED_AS = {248: 249, 250: 253, 252: 253, _WEAK_REFERENCE: _S4, _RAW: _S4}


def parse(path: Path, data: bytes) -> Any:
    """The object in an rds file, or the linked list of those in an RData file."""
    import rdata

    if not data.startswith((b"RD", b"X\n", b"A\n", b"A\r\n", b"B\n")):
        raise FileError(f"{path}: this is not an R data file. Write it with save() or saveRDS().")
    options: dict[str, Any] = {"expand_altrep": True, "altrep_constructor_dict": _expanders(path)}
    body = memoryview(data)[5 * data.startswith(b"RD") :]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # That an rds file is an rds file.
            if body[:2] != b"X\n":
                return rdata.parser.parse_data(data, **options).object
            parser = _parser_class()(body[2:], **options)
            content = parser.parse_all().object
            parser.check_complete()
            return content
    except (NotImplementedError, KeyError) as error:
        raise FileError(
            f"{path}: the file holds a kind of R object that cannot be read here "
            f"({str(error)[:80]}). Save the data alone with saveRDS(x, version = 2), or as csv."
        ) from error


def _expanders(path: Path) -> dict[bytes, Any]:
    """Functions that write out the vectors which R stores in a short form."""
    from rdata.parser import DEFAULT_ALTREP_MAP

    def bounded(expand: Any) -> Any:
        def checked(state: Any) -> Any:  # R stores 1:1e9 in three numbers.
            check_values(path, int(state.value[0]), "a sequence")
            return expand(state)

        return checked

    def numbers_as_text(state: Any) -> Any:  # rdata would write NA as "nan", and 17 digits.
        info, chars = DEFAULT_ALTREP_MAP[b"deferred_string"](state)
        numbers, scipen = state.value[0].value, int(state.value[1].value[0])
        for char, x in zip(chars, numbers.tolist(), strict=True):
            char.value = None if x is None or x != x else _as_character(x, scipen).encode()
        return info, chars

    compact = {k: bounded(x) for k, x in DEFAULT_ALTREP_MAP.items() if k.startswith(b"compact")}
    return {**DEFAULT_ALTREP_MAP, **compact, b"deferred_string": numbers_as_text}


def _as_character(number: float, scipen: int) -> str:
    """R writes 15 digits, with an exponent if that is shorter by more than `scipen`."""
    rounded = float(f"{number:.15g}")
    fixed = np.format_float_positional(rounded, trim="-").replace("inf", "Inf")
    scientific = np.format_float_scientific(rounded, trim="-")
    return scientific if len(fixed) - len(scientific) > scipen else fixed


def _parser_class() -> Any:
    from rdata.parser._parser import BYTECODE_SPECIAL_SET
    from rdata.parser._xdr import ParserXDR

    without_flags = {kind.value for kind in BYTECODE_SPECIAL_SET}

    class Parser(ParserXDR):
        """A tidyfun column has a function attached, and with it whatever R's memory may hold."""

        flags: int | None = None

        def parse_int(self) -> int:
            flags, self.flags = self.flags, None
            return super().parse_int() if flags is None else flags

        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
        ) -> Any:
            if info_int not in without_flags:
                flags = self.parse_int()
                kind = flags & 0xFF
                if kind == _RAW:
                    self.parse_string(self.parse_int())
                elif kind == _WEAK_REFERENCE and reference_list is not None:
                    reference_list.append(None)
                self.flags = flags - kind + _PARSED_AS.get(kind, kind)
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)

    return Parser
