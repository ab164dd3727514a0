"""Options as AMPL, Pyomo and JuMP write them, and as users of PATH name them."""

import shlex
from pathlib import Path

import pytest

from fastvi._ampl.keywords import pairs_in_arguments, pairs_in_text, settings_from
from fastvi.cli import main


@pytest.mark.parametrize(
    "text",
    [
        "tol=1e-6 max_iter=50 verbose=1",
        "  tol 1e-6\tmax_iter 50\nverbose yes ",
        "tol = 1e-6 max_iter= 50 verbose =True",
        "tol='1e-6' max_iter \"50\" verbose",
        "verbose TOL=1D-6 max_iter=5e1",
        "tol=1 verbose=no max_iter=50 tol=1e-6 verbose=on",
        "convergence_tolerance=1e-6 major_iteration_limit=50 output=yes",
        "con_tol 1e-6 MAJ_ITE_LIM 50 out yes",
    ],
)
def test_the_ways_to_write_options(text):
    for pairs in (pairs_in_text(text), pairs_in_arguments(shlex.split(text))):
        assert settings_from(pairs) == ({"tol": 1e-6, "max_iter": 50, "verbose": True}, [])


def test_a_value_keeps_its_blanks_and_backslashes():
    expected = [("optfile", r"C:\my files\a=b.opt"), ("tol", "1")]
    assert pairs_in_text(r'optfile="C:\my files\a=b.opt" tol=1') == expected
    assert pairs_in_arguments([r"optfile=C:\my files\a=b.opt", "tol 1"]) == expected


def test_paths_other_options_are_named_and_ignored():
    names = ["crash_method", "nms", "lemke_start", "output_minor_iterations", "pro_per", "restart_limit"]
    assert settings_from([*((name, "1") for name in names), ("tim_lim", "7")]) == ({"time_limit": 7}, names)


def test_an_option_file_as_an_editor_saves_it():
    text = "\ufeff* for PATH\r\nconvergence_tolerance 1d-8;\r\n\r\nnms no;\r\ntime_limit = 5 # seconds"
    Path("my path.opt").write_bytes(text.encode())
    settings = settings_from(pairs_in_text("tol=1 optfile='my path.opt' time_limit=6"))
    assert settings == ({"tol": 1e-8, "time_limit": 6}, ["nms"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("max_itr=5", r"no option 'max_itr' \(did you mean max_iter\?\)"),
        ("callback=print", "no option 'callback'"),
        ("=1", "no option '='"),
        ("tol", "tol takes a number, not ''"),
        ("tol=0,1", "tol takes a number, not '0,1'"),
        ("tol=-1", "tol must"),
        ("tol=nan", "tol must"),
        ("major_iteration_limit=1.5", "major_iteration_limit takes a whole number"),
        ("max_iter=inf", "takes a whole number"),
        ("verbose=loud", "takes yes or no"),
        ("method=simplex", "simplex"),
        ("method='newton", "quote is not closed"),
        ("optfile=absent", "cannot read the optfile absent"),
        ("optfile=loop", "may not name another"),
    ],
)
def test_a_bad_option_is_named(text, cause):
    Path("loop").write_text("optfile loop")
    with pytest.raises(ValueError, match=cause):
        settings_from(pairs_in_text(text))


def test_the_list_of_keys_is_that_of_the_reference(capsys):
    assert main(["-="]) == 0
    keys = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    reference = (Path(__file__).parents[2] / "docs" / "reference" / "command.md").read_text(encoding="utf-8")
    assert {"tol", "convergence_tolerance"} <= set(keys)
    assert [key for key in keys if f"`{key}`" not in reference] == []
