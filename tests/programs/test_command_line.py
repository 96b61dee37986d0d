"""Slips and clashes are found before the solve, and all that was meant still runs."""
import os
from pathlib import Path

import numpy as np
import pytest
from conftest import command, refused, run, shell


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refused_untouched(program, *arguments, **options):
    before = contents()
    done = run(program, *arguments, status=2, **options)
    assert contents() == before and "misfit" not in done.stdout and len(done.stderr.splitlines()) == 1
    return done.stderr


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("-output y.npy", "-output y.npy would overwrite the input -data y.npy"),
        ("-output_fit folder/../A.npy", "would overwrite the input -matrix"),
        ("-ivanov_summary soft.json", "would overwrite the input -data"),
        ("-ivanov_checkpoint hard.h5", "would overwrite the input -data"),
        ("-prior p.npz:/p -ivanov_summary p.npz", "would overwrite the input -prior"),
        ("-start x.txt.partial -output x.txt", "would overwrite the input -start"),
        ("-options_file o.txt -output o.txt", "would overwrite the input -options_file"),
        ("-ivanov_resume c.h5 -output c.h5", "would overwrite the input -ivanov_resume"),
        ("-output n.txt -output_fit ./n.txt", "two outputs"),
        ("-output folder/n.h5 -ivanov_checkpoint link/n.h5", "two outputs"),
        ("-ivanov_checkpoint none/c.h5", "cannot write none/c.h5"),
        ("-output_fit f.xls", "its extension must be"),
        ("-truth none.txt", "cannot read none.txt"),
        ("-ivanov_resume none.h5", "cannot read none.h5"),
        ("-data_rows 3:1", "-data_rows 3:1: must count from 1"),
        ("-ouput x.txt", "unknown option -ouput: did you mean -output?"),
        ("--output x.txt", "did you mean -output?"),
        ("-output=x.txt", "did you mean -output, with a space"),
        ("-o x.txt", "did you mean -output?"),
        ("-outfile x.txt", "did you mean -output?"),
        ("-output-fit f.txt", "did you mean -output_fit?"),
        ("\u2013output x.txt", "dash that is no hyphen: did you mean -output?"),
        ("-ivanov_certify \u2014prior 2", "dash that is no hyphen: did you mean -prior?"),
        ("x.txt", "did you mean -output x.txt?"),
        ("output x.txt", "did you mean -output?"),
        ("-output my.txt x.txt", "the word 'x.txt' belongs to no option"),
        ("-prio 2", "did you mean -prior?"),
        ("-data_colum 1", "did you mean -data_column?"),
        ("-rho 2", "did you mean -ivanov_rho?"),
        ("-ivanov_prior 2", "did you mean -prior?"),
        ("-ivnaov_tau 2", "did you mean -ivanov_tau?"),
        ("-options_file slip.txt", "did you mean -output?"),
    ],
)
def test_a_slip_or_a_clash_touches_nothing(small, arguments, message):
    Path("folder").mkdir()
    os.symlink("folder", "link")
    os.symlink("y.npy", "soft.json")
    os.link("y.npy", "hard.h5")
    np.savez("p", p=np.ones(20))
    np.savetxt("x.txt.partial", np.ones(20))
    Path("o.txt").write_text("-ivanov_tau 1.2\n")
    Path("slip.txt").write_text("-outpt x.txt\n")
    Path("c.h5").write_text("a checkpoint")
    assert message in refused_untouched("ivanov", small, "-sigma 0.1", arguments, ranks=1 + len(arguments) % 2)


def test_the_examples_and_trs_are_guarded_too():
    np.savetxt("z.txt", np.ones(169))
    np.savetxt("H.txt", np.eye(169))
    assert "-data z.txt" in refused_untouched("poisson_benchmark", "-data z.txt -output_fit z.txt")
    assert "-gradient z.txt" in refused_untouched("ivanov", "trs -hessian H.txt -gradient z.txt -output z.txt")
    assert "did you mean -cells?" in refused_untouched("diffusion", "-cell 8")
    assert "two outputs" in refused_untouched("diffusion", "-output x.txt -ivanov_summary x.vts", ranks=2)
    assert "two outputs" in refused("volterra", "-ivanov_summary c -ivanov_checkpoint ./c")


@pytest.mark.parametrize(
    "arguments",
    [
        "-ksp_type cg -pc_type lu -mat_view -snes_monitor -tao_type lmvm -dm_view -sub_pc_type ilu "
        "-ts_dt 1 -vec_type mpi",
        "-log_view :log.txt -options_left -memory_view -malloc_dump -no_signal_handler -on_error_abort -nox",
        "-ivanov_eps_ncv 12 -ivanov_metric_ksp_rtol 1e-9 -eps_nev 3 -st_type sinvert -bv_type vecs",
        "-prefix_push ivanov_ -tau 1.2 -prefix_pop -IVANOV_RTOL 1e-4",
        "-prior -1 -start -.5 -job 17 -verbose -hessian H.txt -truth_column 2",
        "-ivanov_summary /dev/null -outputs 3",
    ],
)
def test_what_was_meant_still_runs(small, arguments):
    words = command("ivanov", small, "-sigma 0.1 -output x.txt", arguments)
    shell(*words, "", env={**os.environ, "PETSC_OPTIONS": "-metrics other.txt -rho 3"}, timeout=120)
    assert np.linalg.norm(np.load("A.npy") @ np.loadtxt("x.txt") - np.load("y.npy")) < 0.7


def test_a_program_of_ones_own_keeps_its_plain_words_and_late_options():
    assert run("late_options", "extra -output x.txt -outputs 3 -m 5").stdout.endswith("extra 3 5\n")
    assert "did you mean -output?" in refused_untouched("late_options", "extra -ouput x.txt")
    assert "would overwrite the input x.txt" in refused_untouched("late_options", "x.txt -output x.txt")
