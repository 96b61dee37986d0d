"""Checks that each C++ file includes the standard headers that it uses, itself or in its own header.

Which standard header brings in another differs between compilers. With --fix, it adds what is missing.
"""
import re
import sys
from pathlib import Path

NAMES = {
    "algorithm": """adjacent_find all_of any_of binary_search clamp copy copy_if copy_n count count_if equal fill fill_n
        find find_if for_each generate lower_bound max max_element min min_element minmax minmax_element none_of
        nth_element partition remove remove_if replace replace_if reverse rotate set_difference sort stable_sort
        transform unique upper_bound""",
    "cctype": "isalnum isalpha isdigit isspace tolower toupper",
    "cmath": """abs asinh atan2 cbrt ceil copysign cos erfc exp expm1 floor fmod hypot isfinite isinf isnan isnormal
        ldexp log log10 log1p log2 lround nextafter pow round sin sqrt tanh tgamma""",
    "charconv": "from_chars to_chars",
    "cstdint": "int8_t int16_t int32_t int64_t uint8_t uint16_t uint32_t uint64_t intptr_t",
    "cstdio": "fprintf snprintf",
    "cstdlib": "abort free getenv realloc",
    "cstring": "memcpy strerror",
    "exception": "current_exception exception_ptr rethrow_exception",
    "fstream": "ifstream ofstream",
    "functional": "divides equal_to function greater less mem_fn multiplies",
    "iomanip": "setprecision setw",
    "iterator": "back_inserter",
    "limits": "numeric_limits",
    "memory": "make_shared make_unique shared_ptr unique_ptr weak_ptr",
    "numeric": "accumulate exclusive_scan inner_product iota partial_sum transform_reduce",
    "optional": "nullopt optional",
    "random": "mt19937 mt19937_64 normal_distribution uniform_real_distribution",
    "sstream": "istringstream ostringstream",
    "stdexcept": "domain_error logic_error runtime_error",
    "string": "stod stoi string to_string",
    "tuple": "tie tuple",
    "type_traits": "conditional_t decay_t is_aggregate_v is_arithmetic_v is_enum_v is_integral_v is_pointer_v "
    "is_same_v",
    "utility": "exchange move pair swap",
    "variant": "variant visit",
    **{name: name for name in "array chrono complex deque filesystem map regex set string_view vector".split()},
}
HEADER_OF = {name: header for header, names in NAMES.items() for name in names.split()}


def included(path):
    return re.findall(r'^#include [<"](.*)[>"]', path.read_text(), re.MULTILINE)


def missing(path):
    have = set(included(path))
    own = path.with_suffix(".hpp")
    if own.exists():
        have.update(included(own))
    used = {HEADER_OF.get(name) for name in re.findall(r"std::(\w+)", path.read_text())}
    return sorted(used - have - {None})


def add(path, headers):
    """After the first include, or the pragma. clang-format sorts them."""
    lines = "".join(f"#include <{header}>\n" for header in headers)
    first = re.search(r"^#include .*\n", path.read_text(), re.MULTILINE)
    text = path.read_text()
    end = first.end() if first else text.index("#pragma once\n") + len("#pragma once\n")
    path.write_text(text[:end] + lines + text[end:])


if __name__ == "__main__":
    lacking = {path: missing(path) for path in map(Path, sys.argv[1:]) if path.suffix in (".cpp", ".hpp")}
    lacking = {path: headers for path, headers in lacking.items() if headers}
    for path, headers in lacking.items():
        if "--fix" in sys.argv:
            add(path, headers)
        else:
            print(f"{path} does not include {', '.join(headers)}; ./dev format adds them")
    sys.exit(bool(lacking) and "--fix" not in sys.argv)
