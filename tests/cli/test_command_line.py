import subprocess
import sys
from pathlib import Path

import pytest

from bids_bayes import __version__
from bids_bayes.cli.boutiques import descriptor_text
from bids_bayes.cli.configure import make_configurations, make_settings
from bids_bayes.cli.parser import build_parser, with_hyphens
from tests.app.helpers import GLM

CHECKOUT = Path(__file__).parents[2]


def settings_of(line):
    return make_settings(build_parser().parse_args(with_hyphens(f"in out {line}".split())))


def test_other_apps_spellings_mean_the_same():
    theirs = settings_of(
        "subject --participant_label sub-01 02 --n_cpus 3 --mem-gb 2 --smoothing 5:run:iso "
        "--skip_bids_validator --database-path db --task_id=task-go"
    )
    ours = settings_of(
        "participant --participant-label 01 --participant-label 02 --nprocs 3 --mem-mb 2048 -s 5 "
        "--skip-bids-validation --bids-database-dir db --task-id go"
    )
    assert theirs == ours
    assert (ours.participant_labels, ours.smoothing) == (("01", "02"), 5)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("participant", "glm btrr"),
        ("dataset", "glm btrr cpbasis"),
        ("participant --estimator cpbasis --first-level hybrid", "glm hybrid"),
        ("group --estimator cpbasis hybrid --first-level hybrid", "glm cpbasis"),
    ],
)
def test_estimators_at_each_level(line, expected):
    assert settings_of(line).estimators == tuple(expected.split())


def test_set_overrides_the_config_file_which_overrides_the_preset(tmp_path):
    path = tmp_path / "settings.toml"
    path.write_text("[btrr]\nrank = [2, 5]\nburn_in = 7\n[fdr]\nq = 0.01\n", "utf-8-sig")
    line = f"participant --preset paper --config-file {path} --set btrr.burn_in=9 --min-effect 0.2"
    glm, btrr = make_configurations(settings_of(line))
    assert (btrr.settings.rank, btrr.settings.burn_in, btrr.active) == ((2, 5), 9, "s2m")
    assert (glm.rules["fdr"].q, btrr.rules["ppm"].min_effect) == (0.01, 0.2)


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ("session", 17, "participant or group"),
        ("participant --frobnicate", 64, "--frobnicate"),
        ("participant --estimator btr", 64, "Valid: btrr"),
        ("participant --set btrr.rnak=2", 64, "Valid: rank"),
        ("participant --set mvdlm.radius=9", 64, "mvdlm.radius"),
        ("participant --set rank=2", 64, "btrr.rank"),
        ("participant --smoothing 5:dataset", 64, "only runs"),
        ("participant --nprocs 0", 64, "1 or more"),
        ("participant --participant-label 99", 18, "99"),
        ("participant --config-file absent.toml", 66, "absent.toml"),
        ("participant --use-plugin absent.yml", 66, "absent.yml"),
        ("participant --reports-only", 66, "without --reports-only"),
    ],
)
def test_mistakes_get_a_message_and_their_exit_code(run, data, out, options, code, message):
    assert message in run(data, out, *options.split(), code=code)
    assert not out.exists()


def test_folders_that_cannot_serve(run, data, out, tmp_path):
    assert "absent" in run(tmp_path / "absent", out, "participant", code=66)
    assert "dataset_description.json" in run(tmp_path, out, "participant", code=16)
    assert "input folder" in run(data, data, "participant", code=73)
    assert "did not write" in run(data, data / "derivatives/preproc", "participant", code=73)
    out.write_text("a file")
    assert "cannot be written" in run(data, out / "below", "participant", *GLM, code=73)


def test_dry_run_lists_the_design_and_writes_nothing(run, data, out):
    printed = run(data, out, "participant", "--dry-run", *GLM)
    assert all(word in printed for word in ("sub-08", "house", "faces", "trans_x"))
    assert not out.exists()


def test_help_lists_the_settings_without_loading_the_numerical_libraries():
    code = (
        "import sys; from bids_bayes.cli.parser import build_parser; "
        "assert 'btrr.rank' in build_parser().format_help(); "
        "assert not {'numpy', 'nipype', 'numba'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_published_descriptor_and_citation_are_current():
    remedy = "run: bids-bayes --bids-exec-spec > boutiques.json"
    assert (CHECKOUT / "boutiques.json").read_text() == descriptor_text(build_parser()), remedy
    assert f"\nversion: {__version__}\n" in (CHECKOUT / "CITATION.cff").read_text()


def test_a_plugin_files_limits_must_be_numbers(run, data, out, tmp_path):
    (path := tmp_path / "plugin.yml").write_text("plugin: MultiProc\nplugin_args: {n_procs: '2'}")
    assert "n_procs as '2'" in run(data, out, "participant", "--use-plugin", path, code=64)
