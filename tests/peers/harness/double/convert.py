"""The double's conversions. Unlike ours, halves go to even and signs wrap at equal widths."""

import math
from datetime import datetime, timedelta
from decimal import Decimal, InvalidOperation
from struct import calcsize, error, pack, unpack

from ..codes import DISP_E_OVERFLOW, DISP_E_TYPEMISMATCH
from ..variant import ARRAY, BOOL, BSTR, CODES, CY, DATE, EMPTY, R4, R8, TRUE
from .exporter import Refusal

_DAY_ZERO = datetime(1899, 12, 30)
_DATE_TEXT = "%m/%d/%Y %H:%M:%S"
_INTEGERS = CODES.keys() - {R4, R8, CY, DATE, BOOL}


def convertible(old, new):
    if EMPTY in (old, new):
        return True
    return old & ARRAY == new & ARRAY and {old & ~ARRAY, new & ~ARRAY} <= {*CODES, BSTR}


def convert(variant, new):
    old, value = variant
    if new in (EMPTY, old):
        return variant
    if old == EMPTY or not convertible(old, new):
        raise Refusal(DISP_E_TYPEMISMATCH)
    try:
        if old & ARRAY:
            return new, [_scalar(old ^ ARRAY, one, new ^ ARRAY) for one in value]
        return new, _scalar(old, value, new)
    except (OverflowError, error):
        raise Refusal(DISP_E_OVERFLOW) from None
    except (ValueError, InvalidOperation):
        raise Refusal(DISP_E_TYPEMISMATCH) from None


def _scalar(old, value, new):
    if (old, new) == (BSTR, DATE):
        return (datetime.strptime(value, _DATE_TEXT) - _DAY_ZERO) / timedelta(1)
    if (old, new) == (DATE, BSTR):
        days = math.trunc(value)
        return f"{_DAY_ZERO + timedelta(days + abs(value - days)):{_DATE_TEXT}}"
    number = Decimal(-bool(value) if old == BOOL else value if old == BSTR else repr(value))
    if old == CY:
        number /= 10_000
    if new == BSTR:
        return str(number).removesuffix(".0")
    if new == BOOL:
        return TRUE if number else 0
    code = "<" + CODES[new]
    if new in _INTEGERS and old == BOOL:
        return unpack(code, pack("<q", int(number))[: calcsize(code)])[0]
    if {old, new} <= _INTEGERS and calcsize(CODES[old]) == calcsize(code):
        return unpack(code, pack("<" + CODES[old], value))[0]
    if new == DATE and not -657435 < number < 2958466:
        raise OverflowError
    if new in (R4, R8, DATE):
        return unpack(code, pack(code, float(number)))[0]
    return unpack(code, pack(code, round(number * (10_000 if new == CY else 1))))[0]
