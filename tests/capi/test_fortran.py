"""The plain functions and the Fortran module say all that fastvi.h says, and work."""

import re
from pathlib import Path

import pytest

import fastvi as fv
from tests.support.hosts import CFLAGS, LIBS, build, output_of, require, require_libpython

INCLUDE = Path(fv.get_include())
HEADER = re.sub(r"/\*.*?\*/", "", (INCLUDE / "fastvi.h").read_text(encoding="utf-8"), flags=re.DOTALL)
STRUCTURES = dict(re.findall(r"typedef struct (\w+) \{(.*?)\}", HEADER, re.DOTALL))
MEMBERS = re.findall(r"\(\*(\w+)\)\(", STRUCTURES.pop("fastvi_api"))
PLAIN = ["fastvi_get_shape" if member == "shape" else f"fastvi_{member}" for member in MEMBERS]
# Fortran ignores case, so it cannot have both W and w.
RENAMED = {("fastvi_contact", "w"): "w_global"}
STRICT = ["-std=f2018", "-Wall", "-Wextra", "-Werror", "-fcheck=all", "-ffpe-trap=invalid,zero,overflow"]


@pytest.fixture(scope="module")
def compile_fortran(tmp_path_factory):
    require("gfortran")
    folder = tmp_path_factory.mktemp("fortran")
    build("gfortran", *STRICT, "-J", folder, "-c", INCLUDE / "fastvi.f90", "-o", folder / "fastvi.o")

    def compile_program(source):
        program = folder / source.stem
        build("gfortran", *STRICT, "-J", folder, source, folder / "fastvi.o", *LIBS, "-o", program)
        return program

    return compile_program


def test_each_member_of_the_table_is_a_plain_function_of_its_type(tmp_path):
    require("cc")
    lines = "".join(f"api.{member} = {plain};\n" for member, plain in zip(MEMBERS, PLAIN, strict=True))
    source = f"#include <fastvi_host.h>\nfastvi_api api;\nint main(void) {{\n{lines}}}\n"
    (tmp_path / "members.c").write_text(source)
    assert "solve" in MEMBERS
    build("cc", *CFLAGS, tmp_path / "members.c", *LIBS, "-o", tmp_path / "members")


def test_the_module_has_each_function_that_needs_no_python_object():
    found = re.findall(r"function (fastvi_\w+)\(", (INCLUDE / "fastvi.f90").read_text())
    assert set(found) == {*PLAIN, "fastvi_start"} - {"fastvi_borrow"}


def test_the_module_has_the_constants_and_layouts_of_the_header(compile_fortran, tmp_path):
    in_c = ["FASTVI_API_VERSION", *re.findall(r"\b(FASTVI_\w+) = ", HEADER)]
    in_fortran = list(in_c)
    for name, body in STRUCTURES.items():
        in_c.append(f"sizeof({name})")
        in_fortran.append(f"c_sizeof(a_{name})")
        for field in re.findall(r"(\w+)\s*[,;]", body):
            in_c += [f"offsetof({name}, {field})", f"sizeof((({name} *)0)->{field})"]
            part = f"a_{name}%{RENAMED.get((name, field), field)}"
            in_fortran += [f"at(c_loc({part})) - at(c_loc(a_{name}))", f"c_sizeof({part})"]
    prints = "".join(f'printf("%lld\\n", (long long){term});\n' for term in in_c)
    includes = "#include <fastvi_host.h>\n#include <stdio.h>\n"
    (tmp_path / "c.c").write_text(f"{includes}int main(void) {{\n{prints}}}\n")
    build("cc", *CFLAGS, tmp_path / "c.c", "-o", tmp_path / "c")
    lines = ["use fastvi", *(f"type({name}), target :: a_{name}" for name in STRUCTURES)]
    lines += [f"print *, {term}" for term in in_fortran]
    lines += ["contains", "integer(c_intptr_t) function at(p)", "type(c_ptr), value :: p"]
    lines += ["at = transfer(p, at)", "end function", "end"]
    (tmp_path / "layout.f90").write_text("\n".join(lines))
    programs = tmp_path / "c", compile_fortran(tmp_path / "layout.f90")
    expected, found = (dict(zip(in_c, output_of(each).split(), strict=True)) for each in programs)
    assert found == expected


def test_a_program_calls_everything_with_traps_enabled(compile_fortran):
    require_libpython()
    program = compile_fortran(Path(__file__).with_name("caller.f90"))
    assert output_of(program) == "ok\n"
    assert output_of(program, FASTVI_PYTHON="/no/such").startswith("cannot run /no/such: ")
